"""PETRv2 with cached features against PETR, and ONNX Runtime against eager PyTorch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from det3d_core.config import read_yaml
from det3d_core.deployment.export import export_model
from det3d_core.detectors.camera.base import ImageModel
from det3d_core.geometry.camera_frame import CameraFrame
from det3d_core.geometry.transform import Transform
from det3d_core.models.loading import load_camera_detector
from det3d_core.models.petr.config import PetrConfig
from det3d_core.models.petr.inference import PetrDetector
from det3d_core.models.petr.network import Petr
from det3d_core.nn.weights import weights_of
from det3d_core.recipes import FOLDER
from det3d_core.runtime.pytorch import TorchBackend
from det3d_core.runtime.saved_model import save_model
from det3d_core.runtime.timing import Report, interleaved_medians
from det3d_core.sim.cameras import camera_ring

_CAMERAS = 6


def run(runs: int, published: bool = False) -> Report:
    """Time whole frames of six images, on the CPU. Random weights take as long as trained ones.

    Args:
        published: Take the published sizes, which need seconds a frame, and not the small recipes.
    """
    size = "" if published else "_small"
    work = {}
    with TemporaryDirectory() as folder:
        for name in ("petr", "petrv2"):
            # Neither paints a map, so that both do the same job.
            values = read_yaml(FOLDER / f"{name}{size}.yaml")["model"]
            config = PetrConfig.parse(values).updated({"map": None})
            torch.manual_seed(0)
            network = Petr(config).eval()
            weights, path = Path(folder, "weights"), Path(folder, name)
            save_model(
                weights, "petr", config.classes, config, weights=weights_of(network), overwrite=True
            )
            export_model(weights, path)
            exported = load_camera_detector(
                path, device="cpu", settings={"threads": torch.get_num_threads()}
            )
            work[f"{name}_onnx_ms"] = _driving(exported, config)
            work[f"{name}_pytorch_ms"] = _driving(
                PetrDetector(config, TorchBackend(network)), config
            )
        # The untimed first round fills PETRv2's cache.
        times = interleaved_medians(work, runs)
    return {
        "recipes": f"petr{size} and petrv2{size}",
        "ours_ms": times["petrv2_onnx_ms"],
        "peer": "PETRv2 in eager PyTorch",
        "peer_ms": times["petrv2_pytorch_ms"],
        **times,
        "petrv2_over_petr_onnx": times["petrv2_onnx_ms"] / times["petr_onnx_ms"],
        "petrv2_over_petr_pytorch": times["petrv2_pytorch_ms"] / times["petr_pytorch_ms"],
    }


def _driving(detector: ImageModel, config: PetrConfig) -> Callable[[], object]:
    """Return a job that gives the detector the next frame of a drive."""
    cameras, rng = camera_ring(_CAMERAS, config.input.size), np.random.default_rng(0)
    shape = (*config.input.size[::-1], 3)
    frame = CameraFrame(
        "", cameras, {name: rng.integers(256, size=shape, dtype=np.uint8) for name in cameras}
    )
    period_ns = round(1e9 * (config.temporal.lag if config.temporal else 1))
    frames = (
        replace(
            frame,
            stamp_ns=step * period_ns,
            world_from_frame=Transform(translation=np.array([4.0 * step, 0, 0])),
        )
        for step in count(1)
    )
    return lambda: detector(next(frames))
