"""Following an object that only an image has named through the clouds after it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import Box
from det3d_core.geometry.transform import Transform
from det3d_core.jit import kernel
from det3d_core.models.fusion.scan import Scan

_TEMPLATE_POINTS, _NEARBY_POINTS = 32, 600
_REACH, _TOP_SPEED = 0.3, 8.0  # metres, and metres a second, that it may be off its prediction
_CLOSE, _CLOSE_PER_METRE = 0.15, 0.008
_LEAST_SHARE = 0.4
_LOST_SECONDS = 0.35
_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Follower:
    """An object with a sample of its points, both in the frame of `scan`.

    Attributes:
        velocity: (3,) m/s along that frame's axes, once it has been found twice.
        unseen: Seconds since its points were last found.
    """

    box: Box
    template: FloatArray
    scan: Scan
    velocity: FloatArray | None = None
    unseen: float = 0.0

    @classmethod
    def start(cls, box: Box, points: FloatArray, scan: Scan) -> Follower:
        """Begin with a box and its (P, 3) points."""
        sample = points[:: len(points) // _TEMPLATE_POINTS + 1]
        return cls(box, sample.astype(np.float64), scan)

    def into(self, scan: Scan) -> Follower | None:
        """Find it in a later scan. Returns None once it is lost."""
        step, move = scan.time - self.scan.time, scan.from_other(self.scan)
        if step <= 0:
            return self
        velocity = np.zeros(3) if self.velocity is None else move.rotation @ self.velocity
        move = Transform(translation=velocity * step) @ move
        template = move.apply(self.template)
        reach = _REACH + _TOP_SPEED * min(step, _LOST_SECONDS) * (self.velocity is None)
        close = _CLOSE + _CLOSE_PER_METRE * float(np.linalg.norm(template[0]))
        x, y, share = _register(template, scan.obstacles, reach, close)
        if share < _LEAST_SHARE:
            unseen = self.unseen + step
            coasted = replace(self, box=_moved(self.box, move), template=template, scan=scan)
            return replace(coasted, unseen=unseen) if unseen < _LOST_SECONDS else None
        shift = Transform(translation=np.array([x, y, 0]))
        gain = 1.0 if self.velocity is None else 0.5
        velocity = velocity + gain * shift.translation / (step + self.unseen)
        return Follower(_moved(self.box, shift @ move), shift.apply(template), scan, velocity)


def _moved(box: Box, move: Transform) -> Box:
    """For one box and a turn about z, this is several times faster than `Boxes.transformed`."""
    x, y, z = (move.rotation @ box.center + move.translation).tolist()
    return replace(box, center=(x, y, z), yaw=math.remainder(box.yaw + move.yaw, math.tau))


@kernel
def _register(
    template: FloatArray, points: FloatArray, reach: float, close: float
) -> tuple[float, float, float]:
    """Shift `template` over the ground onto `points` by ICP. Returns x, y and how much fits."""
    x0, x1 = template[:, 0].min() - reach, template[:, 0].max() + reach
    y0, y1 = template[:, 1].min() - reach, template[:, 1].max() + reach
    top = template[:, 2].max() + close
    rows, count = np.empty(len(points), np.int64), 0
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        rows[count] = row
        count += (x0 < x) & (x < x1) & (y0 < y) & (y < y1) & (z < top)
    nearby = rows[: count : count // _NEARBY_POINTS + 1]

    dx, dy, fitting = 0.0, 0.0, 0
    for _ in range(_ROUNDS):
        pull_x, pull_y, pairs, fitting = 0.0, 0.0, 0, 0
        for i in range(len(template)):
            best, best_x, best_y = (reach + close) ** 2, 0.0, 0.0
            for row in nearby:
                ex, ey = points[row, 0] - template[i, 0] - dx, points[row, 1] - template[i, 1] - dy
                error = ex * ex + ey * ey + (points[row, 2] - template[i, 2]) ** 2
                if error < best:
                    best, best_x, best_y = error, ex, ey
            pull_x, pull_y = pull_x + best_x, pull_y + best_y
            pairs += best < (reach + close) ** 2
            fitting += best < close**2
        dx, dy = dx + pull_x / max(pairs, 1), dy + pull_y / max(pairs, 1)
    return dx, dy, fitting / len(template)
