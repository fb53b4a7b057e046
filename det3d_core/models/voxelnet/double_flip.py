"""CenterPoint's double flip: the mean of its head's maps over a cloud's four mirror images."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.errors import ConfigError
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.decoding import Maps, sigmoid
from det3d_core.nn.bev.box_coder import sizes_from_logs
from det3d_core.nn.bev.head_config import CenterHeadConfig

SIGNS = ((1, 1), (1, -1), (-1, 1), (-1, -1))
"""What x and y are multiplied by in each run."""

_SIZE = slice(3, 6)
_LEAST_SHARE = 1e-12


def check_double_flip(config: VoxelNetConfig) -> None:
    """Refuse a network whose mirrored maps would not lie on each other."""
    low, high = np.reshape(config.grid.range, (2, 3))[:, :2]
    all_round = np.allclose(low, -high) and config.input.field_of_view is None
    if not (isinstance(config.head, CenterHeadConfig) and all_round):
        raise ConfigError(
            "double_flip needs a centre head, and a range with the sensor in its middle. "
            "For other models, set tta.flip=[y]."
        )


def mirrored_points(points: FloatArray, signs: tuple[int, int]) -> FloatArray:
    """Return a copy of (N, F) points with x and y multiplied by `signs`."""
    return points * np.array([*signs, *[1] * (points.shape[1] - 2)], points.dtype)


def mean_maps(runs: Sequence[Maps]) -> dict[str, FloatArray]:
    """Merge the maps of `SIGNS`. Scores and sizes are averaged as such, not as their logarithms."""
    merged = dict(runs[0])
    for name in merged:
        maps = [run[name][..., ::y, ::x] for run, (x, y) in zip(runs, SIGNS, strict=True)]
        if name.startswith("scores"):
            mean = np.mean(list(map(sigmoid, maps)), axis=0).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
            merged[name] = np.log(mean / (1 - mean))
        elif name.startswith("boxes"):
            merged[name] = codes = np.mean(list(map(_plain_codes, maps, SIGNS)), axis=0)
            codes[:, _SIZE] = np.log(codes[:, _SIZE])
    return merged


def _plain_codes(codes: FloatArray, signs: tuple[int, int]) -> FloatArray:
    """Undo the mirror in `CenterCoder`'s codes, and turn their logarithms into sizes."""
    codes = codes.copy()
    codes[:, _SIZE] = sizes_from_logs(codes[:, _SIZE])
    for axis in np.flatnonzero(np.array(signs) < 0):
        codes[:, axis] = 1 - codes[:, axis]
        codes[:, 6 + axis :: 2] *= -1  # The heading's and the velocity's part along that axis.
    return codes
