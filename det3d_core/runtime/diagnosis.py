"""Why models run where they do."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from det3d_core.errors import ModelError
from det3d_core.runtime.session import GPU_REMEDY, Session, available_devices, onnxruntime


@dataclass(frozen=True)
class DeviceReport:
    """`device` is what `auto` chooses. `reasons` say why it is nothing faster, with remedies."""

    device: str
    reasons: tuple[str, ...]
    packages_clash: bool


def diagnose_device() -> DeviceReport:
    """Try each GPU provider on a one-operator graph."""
    clash = _is_installed("onnxruntime") and _is_installed("onnxruntime-gpu")
    gpus = available_devices()[:-1]
    reasons = []
    if clash:
        reasons.append(f"onnxruntime and onnxruntime-gpu overwrite each other. {GPU_REMEDY}")
    elif not gpus:
        reasons.append(f"The installed ONNX Runtime is the CPU build. {GPU_REMEDY}")
    probe = Path(onnxruntime.__file__).with_name("datasets") / "sigmoid.onnx"
    for kind in gpus:
        try:
            return DeviceReport(Session(probe, kind).device, tuple(reasons), clash)
        except ModelError as error:
            reasons.append(str(error))
    return DeviceReport("cpu", tuple(reasons), clash)


def _is_installed(package: str) -> bool:
    try:
        metadata.version(package)
    except metadata.PackageNotFoundError:
        return False
    return True
