"""ONNX Runtime on the best device at hand. The only place that may import it."""

from __future__ import annotations

import importlib
import io
import logging
import os
from collections.abc import Mapping
from contextlib import redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from det3d_core.arrays import Array
from det3d_core.errors import ModelError
from det3d_core.runtime.device import Device, DeviceAbsentError, count_gpus
from det3d_core.runtime.gpu_install import gpu_remedy
from det3d_core.runtime.tensorrt import engine_folder, missing_library

# Official builds start a telemetry uploader as they load, before any call could turn it off.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

onnxruntime.disable_telemetry_events()  # The Windows backend ignores the variable.

__all__ = [
    "GPU_REMEDY",
    "RECORDER",
    "Recorder",
    "Session",
    "available_devices",
    "onnxruntime",
    "quantization_tools",
]

logger = logging.getLogger(__name__)

# Fastest first. Each one leaves the operators that it lacks to those after it.
_PROVIDERS = {
    "tensorrt": "TensorrtExecutionProvider",
    "cuda": "CUDAExecutionProvider",
    "cpu": "CPUExecutionProvider",
}
GPU_REMEDY = gpu_remedy()
_EDIT_REMEDY = "If the model's files were edited, export it again."
_LIBRARY_REMEDY = (
    "Check that the driver, CUDA and cuDNN are those that docs/install.md names for "
    f"onnxruntime-gpu {onnxruntime.__version__}, or pass --device cpu."
)
_LOG_FATAL_ONLY = 4


@dataclass(frozen=True)
class Recorder:
    """While one is in `RECORDER`, new sessions join it and record their operators in `folder`."""

    folder: Path
    sessions: list[tuple[str, onnxruntime.InferenceSession]] = field(default_factory=list)


RECORDER: ContextVar[Recorder | None] = ContextVar("recorder", default=None)


def quantization_tools() -> ModuleType:
    """Return `onnxruntime.quantization`, which needs the package `onnx`."""
    return importlib.import_module("onnxruntime.quantization")


def available_devices() -> list[str]:
    """Return the kinds of device that the installed ONNX Runtime was built for, fastest first."""
    built = onnxruntime.get_available_providers()
    return [kind for kind, provider in _PROVIDERS.items() if provider in built]


class Declared(NamedTuple):
    """A graph's input. `type` reads like `tensor(float)`, and an axis that may vary is None."""

    name: str
    type: str
    shape: tuple[int | None, ...]


class Session:
    """One loaded graph.

    `auto` takes the fastest device that starts. Any other device starts, or raises `ModelError`.
    A graph whose input sizes vary runs on CUDA in place of TensorRT, which would stop for minutes
    to build another engine whenever a size passed those that it had seen.

    Attributes:
        device: Where it runs: `cpu`, `cuda:N` or `tensorrt:N`.
        inputs: The graph's input names, in order.
        outputs: Its output names, in order.
    """

    def __init__(
        self, graph: Path | bytes, device: str = "auto", threads: int | None = None
    ) -> None:
        self._name = str(graph) if isinstance(graph, Path) else "the graph"
        self._session, started = self._start_best(graph, Device.parse(device), threads)
        self.device = str(started)
        if recorder := RECORDER.get():
            recorder.sessions.append((Path(self._name).stem, self._session))
        self.inputs = tuple(value.name for value in self._session.get_inputs())
        self.outputs = tuple(value.name for value in self._session.get_outputs())

    def declared_inputs(self) -> list[Declared]:
        """Return what the graph takes, in order."""
        return [
            Declared(v.name, v.type, tuple(n if isinstance(n, int) else None for n in v.shape))
            for v in self._session.get_inputs()
        ]

    def metadata(self) -> dict[str, str]:
        """Return the notes that the exporter left in the file."""
        return dict(self._session.get_modelmeta().custom_metadata_map)

    def run(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return every output by name."""
        try:
            results = self._session.run(None, dict(inputs))
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            remedy = _EDIT_REMEDY if self.device == "cpu" else _LIBRARY_REMEDY
            cause = str(error).rstrip(". \n")
            raise ModelError(
                f"Cannot run {self._name} on {self.device}: {cause}. {remedy}"
            ) from error
        return dict(zip(self.outputs, results, strict=True))

    def _start_best(
        self, graph: Path | bytes, wanted: Device, threads: int | None
    ) -> tuple[onnxruntime.InferenceSession, Device]:
        if wanted.kind == "auto":
            gpus = [Device(kind) for kind in available_devices()[:-1] if count_gpus()]
        else:
            gpus = [wanted] * (wanted.kind != "cpu")
        if gpus:
            content, fixed = self._for_gpu(graph)
            gpus = gpus if fixed else [Device("cuda", wanted.index)]
        for gpu in gpus:
            try:
                return self._start_gpu(content, gpu, threads), gpu
            except ModelError as error:
                if wanted.kind != "auto":
                    raise
                level = logging.DEBUG if isinstance(error, DeviceAbsentError) else logging.WARNING
                logger.log(level, "Not using %s. %s", gpu.kind, error)
        cpu = Device("cpu")
        return self._start(graph, cpu, threads, "Copy or export the model again."), cpu

    def _for_gpu(self, graph: Path | bytes) -> tuple[bytes, bool]:
        """Return the graph as a GPU can run it, and whether its shapes are fixed."""
        from det3d_core.runtime.gpu_graph import has_fixed_shapes, without_batch_norm

        try:
            content = graph.read_bytes() if isinstance(graph, Path) else graph
            return without_batch_norm(content), has_fixed_shapes(content)
        except (ModelError, OSError) as error:
            raise ModelError(f"Cannot load {self._name}: {error}") from error

    def _start_gpu(
        self, graph: bytes, device: Device, threads: int | None
    ) -> onnxruntime.InferenceSession:
        _prepare(device)
        session = self._start(graph, device, threads, _LIBRARY_REMEDY)
        # A provider whose libraries are missing is dropped without an exception.
        if _PROVIDERS[device.kind] not in session.get_providers():
            raise ModelError(f"{device} did not start. {_LIBRARY_REMEDY}")
        return session

    def _start(
        self, graph: Path | bytes, device: Device, threads: int | None, remedy: str
    ) -> onnxruntime.InferenceSession:
        providers = _providers(device, graph)
        try:
            session = onnxruntime.InferenceSession(
                str(graph) if isinstance(graph, Path) else graph,
                _options(threads),
                providers,
                enable_fallback=False,
            )
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ModelError(f"Cannot load {self._name} on {device}: {error}. {remedy}") from error
        session.disable_fallback()
        return session


def _prepare(device: Device) -> None:
    """Load a GPU's libraries, or say what is absent before ONNX Runtime prints its own errors."""
    if device.kind not in available_devices():
        raise DeviceAbsentError(f"The installed ONNX Runtime cannot use {device}. {GPU_REMEDY}")
    if device.index >= (gpus := count_gpus()):
        raise DeviceAbsentError(
            f"Cannot use {device}: NVIDIA's driver shows {gpus} GPUs. "
            "Check it with nvidia-smi, or pass --device cpu."
        )
    if hasattr(onnxruntime, "preload_dlls"):
        with redirect_stdout(io.StringIO()) as printed:  # It would spoil the output of --json.
            onnxruntime.preload_dlls()  # Finds the CUDA libraries that pip installed.
        logger.debug("%s", printed.getvalue())
    if device.kind == "tensorrt" and (name := missing_library(Path(onnxruntime.__file__).parent)):
        raise DeviceAbsentError(
            f"Cannot use {device}: {name} does not load. "
            "Install that major release of TensorRT, or pass --device cuda."
        )


def _options(threads: int | None) -> onnxruntime.SessionOptions:
    options = onnxruntime.SessionOptions()
    limit = os.environ.get("DET3D_THREADS", "")
    options.intra_op_num_threads = threads or (int(limit) if limit.isdecimal() else 0)
    options.log_severity_level = _LOG_FATAL_ONLY
    # Threads that spin between clouds take a core from the rest of the robot.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    if recorder := RECORDER.get():
        options.enable_profiling = True
        options.profile_file_prefix = str(recorder.folder / str(len(recorder.sessions)))
        # Fused operators go by other names.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return options


def _providers(device: Device, graph: Path | bytes) -> list[tuple[str, dict[str, object]]]:
    kinds = available_devices()
    providers: list[tuple[str, dict[str, object]]] = []
    for kind in kinds[kinds.index(device.kind) :]:
        # ONNX Runtime prints a warning about plug-ins whenever a GPU is numbered.
        numbered = kind != "cpu" and device.index > 0
        options: dict[str, object] = {"device_id": device.index} if numbered else {}
        if kind == "tensorrt":
            assert isinstance(graph, bytes)
            engines = engine_folder(graph)  # Building one takes minutes.
            options |= {"trt_engine_cache_enable": True, "trt_engine_cache_path": str(engines)}
        providers.append((_PROVIDERS[kind], options))
    return providers
