"""Running models on every device that is present, against the CPU and against the clock."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple, cast

import numpy as np

from det3d_core.detectors.base import Detector
from det3d_core.errors import MissingExtraError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import wrap_angle
from det3d_core.models.loading import find_model
from det3d_core.runtime.device import DeviceAbsentError, count_gpus
from det3d_core.runtime.full_scan import full_scan
from det3d_core.runtime.saved_model import shipped_models
from det3d_core.runtime.timing import interleaved_medians
from det3d_core.segmenters.base import Segmenter

_RUNS = 10
_COMPARED_BOXES = 10
_SAME_METRES, _SAME_RADIANS, _SAME_SCORE = 0.05, 0.05, 0.02
# Rounding may tip one box's suppression, or the label of a point between two classes.
_LEAST_AGREEMENT = {"boxes": 0.9, "labels": 0.99}


class DeviceCheck(NamedTuple):
    """One model on one device.

    Attributes:
        status: `absent` where the software for the device is not installed.
        agreement: The share of the CPU's best boxes, or of its labels, that the device gives too.
        milliseconds: The median from points to results.
    """

    status: Literal["ok", "absent", "problem"]
    model: str
    device: str
    detail: str
    agreement: float | None = None
    milliseconds: float | None = None


def shipped_lidar_models() -> list[str]:
    """Name the shipped weights that `check_devices` takes."""
    return [
        name for name in shipped_models() if find_model(name).architecture.inputs == ("points",)
    ]


def check_devices(model: str) -> Iterator[DeviceCheck]:
    """Run a LiDAR detector or a segmenter on a generated scan, on the CPU and then on each GPU."""
    found = find_model(model, reads="points")
    scan, gpus = full_scan(), count_gpus() if found.architecture.config else 0

    def load(device: str) -> Detector | Segmenter:
        return cast(Detector | Segmenter, found.open(device))

    reference = load("cpu")

    def check(loaded: Detector | Segmenter) -> DeviceCheck:
        timing = interleaved_medians({model: partial(loaded, scan)}, _RUNS)[model]
        detail = f"{timing:.1f} ms for {len(scan):,} points"
        if loaded is reference:
            return DeviceCheck("ok", model, loaded.device, detail, None, timing)
        if isinstance(loaded, Detector) and isinstance(reference, Detector):
            unit, agreement = "boxes", _same_boxes(loaded(scan, 0), reference(scan, 0))
        else:
            unit, agreement = "labels", float(np.mean(loaded(scan) == reference(scan)))
        detail += f", and {100 * agreement:.1f} % of the CPU's {unit}"
        if agreement >= _LEAST_AGREEMENT[unit]:
            return DeviceCheck("ok", model, loaded.device, detail, agreement, timing)
        detail += ". Do not use this device"
        return DeviceCheck("problem", model, loaded.device, detail, agreement, timing)

    yield check(reference)
    for index in range(gpus):
        for device in (f"cuda:{index}", f"tensorrt:{index}"):
            try:
                loaded = load(device)
                if loaded.device == device:  # Else TensorRT left it to CUDA.
                    yield check(loaded)
            except (DeviceAbsentError, MissingExtraError) as error:
                yield DeviceCheck("absent", model, device, str(error))
                break
            except Exception as error:  # A broken GPU fails in any number of ways.
                yield DeviceCheck("problem", model, device, str(error))
                break


def _same_boxes(boxes: Boxes, expected: Boxes) -> float:
    """Return the share of each side's best boxes that the other has, whichever is less."""
    return min(_found(expected[:_COMPARED_BOXES], boxes), _found(boxes[:_COMPARED_BOXES], expected))


def _found(wanted: Boxes, among: Boxes) -> float:
    gaps = wanted.geometry[:, None] - among.geometry
    same = (
        (np.abs(gaps[..., :6]) <= _SAME_METRES).all(axis=2)
        & (np.abs(wrap_angle(gaps[..., 6], np.pi)) <= _SAME_RADIANS)
        & (np.abs(wanted.scores[:, None] - among.scores) <= _SAME_SCORE)
        & (wanted.labels[:, None] == among.labels)
    )
    return float(same.any(axis=1).mean()) if len(wanted) else 1.0
