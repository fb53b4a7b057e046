"""Labelled scans in the form that Scout sees, from the simulator or from a data set."""

from __future__ import annotations

import hashlib
import io
import logging
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from det3d_core import __version__
from det3d_core.arrays import Array, IntArray
from det3d_core.augmentation.config import AugmentConfig
from det3d_core.augmentation.scene import Scene
from det3d_core.cloud.ground import estimate_ground
from det3d_core.datasets.sample import Dataset
from det3d_core.errors import InputError
from det3d_core.evaluation.results import renamed
from det3d_core.geometry.boxes import Boxes
from det3d_core.io.output import write_file
from det3d_core.models.scout.config import ScoutConfig
from det3d_core.models.scout.pillars import gather_returns, thin
from det3d_core.sim.variety import SCANS_PER_SCENE, VariedScans

logger = logging.getLogger(__name__)

AUGMENT = AugmentConfig(
    sector=100,  # Many sectors teach more than few scans.
    distractions=True,
    dropout=0.4,
    dropout_chance=0.25,
    flip=("y",),
    rotation="any",
    scaling=(0.975, 1.025),
    translation=(0.1, 0.1),
    translation_outliers=0.15,  # The origin of a cloud in base_link is far from the sensor.
    ground_error=0.07,
    ground_wavenumber=0.15,
    ground_doubling=8,
)
"""What a recipe without an `augment` section gets."""

_STEP = 0.004
_SCANS_PER_FILE = 40 * SCANS_PER_SCENE
_PLAIN = ScoutConfig()


class Example(NamedTuple):
    """Points and their boxes, in the level frame. Points are packed into 16 bits.

    They are thinned, except for a model that draws views from them.
    """

    name: str
    packed: IntArray
    boxes: Boxes
    sensor_height: float = 0.0

    @property
    def scene(self) -> Scene:
        """Its points are (N, 4) float32 x, y, z and height."""
        points = self.packed * np.float32(_STEP)
        return Scene(points, self.boxes, has_heights=True, sensor_height=self.sensor_height)


def prepare(
    dataset: Dataset,
    index: int,
    rename: Mapping[str, str] | None = None,
    model: ScoutConfig = _PLAIN,
) -> Example:
    """Level and thin one labelled sample, and leave out what lies where nobody labelled."""
    sample = dataset[index]
    assert sample.boxes is not None
    ground = estimate_ground(sample.cloud.xyz)
    points = (gather_returns if model.view_width else thin)(ground, model.side)
    if (camera := dataset.labelled_view(index)) and camera.size:
        pixels, depths = camera.project(ground.level_from_cloud.inverse().apply(points[:, :3]))
        points = points[(depths > 0) & (pixels[:, 0] >= 0) & (pixels[:, 0] < camera.size[0])]
    boxes = renamed(sample.boxes.transformed(ground.level_from_cloud), rename or {})
    return Example(
        sample.name, np.round(points / _STEP).astype(np.int16), boxes, ground.sensor_height
    )


def simulate(
    frames: int, seed: int, cache: Path | None = None, model: ScoutConfig = _PLAIN
) -> list[Example]:
    """Prepare `VariedScans`. `cache` is a folder that keeps them for the next run."""
    examples: list[Example] = []
    drives = VariedScans(max(frames, 1), seed)
    origin = f"{__version__} {drives.provenance} {model.side} {bool(model.view_width)}"
    key = hashlib.sha256(origin.encode()).hexdigest()[:8]
    for start in range(0, frames, _SCANS_PER_FILE):
        span = range(start, min(start + _SCANS_PER_FILE, frames))
        path = cache and cache / f"scans-{key}-{span.start:06d}-{span.stop:06d}.npz"
        if path and path.is_file():
            examples += _read(path, span)
            continue
        logger.info("Simulating scans %d to %d of %d", span.start + 1, span.stop, frames)
        examples += [prepare(drives, index, model=model) for index in span]
        if path:
            _write(path, examples[start:])
    return examples


def _write(path: Path, examples: list[Example]) -> None:
    arrays: dict[str, Array] = {}
    buffer = io.BytesIO()
    for name, packed, boxes, sensor_height in examples:
        arrays |= {f"{name}.points": packed, f"{name}.boxes": boxes.geometry}
        arrays |= {f"{name}.labels": boxes.labels, f"{name}.height": np.array(sensor_height)}
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    write_file(path, buffer.getvalue(), overwrite=True)


def _read(path: Path, span: range) -> list[Example]:
    try:
        with np.load(path) as file:
            return [
                Example(
                    n,
                    file[f"{n}.points"],
                    Boxes(file[f"{n}.boxes"], file[f"{n}.labels"]),
                    float(file[f"{n}.height"]),
                )
                for n in map("{:06d}".format, span)
            ]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read the cached scans {path}: {error}. Delete it.") from error
