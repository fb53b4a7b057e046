"""Point colours, which each family of formats stores in its own way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from det3d_core.arrays import Array
from det3d_core.geometry.points import PointCloud

CHANNELS = ("red", "green", "blue")
_PACKED = ("rgb", "rgba")


def colors_of(cloud: PointCloud) -> Array | None:
    """Return (N, 3) uint8 from `red`, `green` and `blue` on any usual scale, or PCL's `rgb`."""
    if all(name in cloud.fields for name in CHANNELS):
        values = np.nan_to_num(np.column_stack([cloud.fields[name] for name in CHANNELS]))
        top = values.max(initial=0)
        scale = 1 / 257 if top > 255 else 255.0 if values.dtype.kind == "f" and top <= 1 else 1.0
        return np.asarray((values * scale).round().clip(0, 255), np.uint8)
    for name in _PACKED:
        column = cloud.fields.get(name)
        if column is not None and column.ndim == 1 and column.itemsize == 4:
            return np.asarray(column.view(np.uint32)[:, None] >> (16, 8, 0)).astype(np.uint8)
    return None


def with_colors(cloud: PointCloud, colors: Array, suffix: str = ".ply") -> PointCloud:
    """Replace the colours by (N, 3) uint8, as readers of files with `suffix` expect them.

    That is one packed `rgb` in PCD, 16-bit channels in LAS, and 8-bit channels elsewhere.
    """
    fields = {k: v for k, v in cloud.fields.items() if k not in (*CHANNELS, *_PACKED)}
    if suffix == ".pcd":
        packed = colors.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)
        return replace(cloud, fields={**fields, "rgb": packed.view(np.float32)})
    channels = colors.astype(np.uint16) * 257 if suffix in (".las", ".laz") else colors
    return replace(cloud, fields=fields | dict(zip(CHANNELS, channels.T.copy(), strict=True)))
