"""From a frame's views to testimony: at once, or in the background."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from det3d_core.detectors.camera.inputs import checked_view
from det3d_core.detectors.image.base import ImageDetector
from det3d_core.errors import Det3dError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import CalibratedImage
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.models.fusion.background import Background, spare_threads
from det3d_core.models.fusion.memory import followed
from det3d_core.models.fusion.projection import Light
from det3d_core.models.fusion.scan import Scan
from det3d_core.models.fusion.witness import Sighting, Testimony, Witness
from det3d_core.runtime.model import Status

logger = logging.getLogger(__name__)

OpenDetector = Callable[[int | None], ImageDetector]
"""Loads the 2D detector, given the CPU threads that can be spared. None: all."""


class Exposure(NamedTuple):
    """A view at `time` seconds, the scan nearest to that, and the calibration against it.

    Attributes:
        history: The stream's recent scans, which grows while the view waits.
        min_score: No weaker object is worth adding.
    """

    name: str
    view: CalibratedImage
    time: float
    scan: Scan
    camera: Camera
    history: deque[Scan]
    min_score: float


class Cameras:
    """Runs the 2D detector where a view needs it, and a witness for each camera.

    Attributes:
        round_seconds: How long the background takes to come back to a camera.
    """

    def __init__(self, open_detector: OpenDetector, new_witness: Callable[[], Witness]) -> None:
        self._open_detector, self._new_witness = open_detector, new_witness
        self._detector: ImageDetector | None = None
        self._witnesses: dict[str, Witness] = {}
        self._problems: dict[str, str] = {}
        self._said: set[tuple[str, str]] = set()
        self._background: Background | None = None
        self._done: deque[tuple[Exposure, Testimony]] = deque()
        self._images, self._age, self.round_seconds = 0, 0.0, 0.0

    @contextmanager
    def live(self, needs_pixels: bool) -> Iterator[None]:
        """Work in the background within the block."""
        with Background() as background:
            if needs_pixels:
                # Loading holds the interpreter, which would cost clouds later.
                background.at_low_priority(partial(self._loaded, spare_threads()))
            self._background = background
            try:
                yield
            finally:
                self._background = None

    def submit(self, exposure: Exposure) -> None:
        """Have a view judged."""
        if self._background:
            self._background.submit(exposure.name, partial(self._judge_safely, exposure))
        else:
            self._judge(exposure)

    def testimonies(self, history: deque[Scan]) -> Iterator[tuple[str, Testimony]]:
        """Yield what has become known about this stream, brought up to its newest scan."""
        while self._done:
            exposure, testimony = self._done.popleft()
            if exposure.history is history:
                self._age = history[-1].time - exposure.time
                yield exposure.name, _caught_up(testimony, history)

    def status(self) -> Status:
        """Return each camera's problem, and figures for all."""
        errors = [np.linalg.norm(each.alignment.error) for each in list(self._witnesses.values())]
        return Status(
            tuple(f"Camera {name} {text}" for name, text in list(self._problems.items()) if text),
            {
                "images_fused": self._images,
                "image_age_ms": 1e3 * self._age,
                "calibration_error_deg": float(max(errors, default=0)),
            },
        )

    def _judge_safely(self, exposure: Exposure) -> None:
        start = time.monotonic()
        try:
            self._judge(exposure)
        except Det3dError as error:
            self.report(exposure.name, f"is left out: {str(error).rstrip('.')}")
        except Exception:
            logger.exception("Leaving out an image after an unexpected error. Please report it.")
        self.round_seconds = (time.monotonic() - start) * len(self._witnesses)

    def _judge(self, exposure: Exposure) -> None:
        name, sighting = exposure.name, self._look(exposure)
        witness = self._witnesses.get(name) or self._witnesses.setdefault(name, self._new_witness())
        testimony = witness.testify(exposure.scan, sighting, exposure.min_score)
        is_blank = sighting.light is not None and sighting.light.is_blank
        self.report(name, "gives blank images" if is_blank else witness.alignment.problem)
        self._images += not is_blank
        self._done.append((exposure, _caught_up(testimony, exposure.history)))

    def _look(self, exposure: Exposure) -> Sighting:
        view, camera = exposure.view, exposure.camera
        pixels = checked_view(exposure.name, view).pixels
        size = pixels.shape[1], pixels.shape[0]
        camera, light = replace(camera, size=size), Light.of(pixels)
        if view.detections is not None:
            shown = None if light.is_blank else light
            return Sighting(camera, exposure.time, view.detections.clipped(size), shown, ())
        if light.is_blank:
            return Sighting(camera, exposure.time, ImageBoxes(), light, ())
        detector = self._loaded()
        detect = partial(detector, pixels)
        boxes = self._background.at_low_priority(detect) if self._background else detect()
        return Sighting(camera, exposure.time, boxes, light, detector.classes)

    def _loaded(self, threads: int | None = None) -> ImageDetector:
        self._detector = self._detector or self._open_detector(threads)
        return self._detector

    def report(self, name: str, problem: str) -> None:
        """Note what is wrong with a camera now, if anything, and log it the first time."""
        self._problems[name] = problem
        # A figure in the text may waver, and is no news.
        kind = name, "".join(filter(str.isalpha, problem))
        if problem and kind not in self._said:
            self._said.add(kind)
            logger.warning("%s", f"Camera {name} {problem}.")


def _caught_up(testimony: Testimony, history: Sequence[Scan]) -> Testimony:
    return testimony._replace(added=followed(testimony.added, list(history)))
