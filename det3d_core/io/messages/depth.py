"""Depth images, as REP 118 and compressed_depth_image_transport define them."""

from __future__ import annotations

from typing import Any

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.errors import InputError
from det3d_core.io.images import opened_image

_TYPES = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4"}
_METRES_PER_UNIT = np.float32(0.001)
_PNG, _HEADER_BYTES = b"\x89PNG", 12


def decode_depth(message: Any) -> FloatArray:
    """Return an Image or CompressedImage as (H, W) float32 metres, with NaN where there is none."""
    values = _unpacked(message) if hasattr(message, "format") else _raw(message)
    with np.errstate(invalid="ignore"):
        metres = values.astype(np.float32) * (1 if values.dtype.kind == "f" else _METRES_PER_UNIT)
        return np.where(np.isfinite(metres) & (metres > 0), metres, np.float32(np.nan))


def _raw(message: Any) -> Array:
    if (code := _TYPES.get(message.encoding.lower())) is None:
        raise InputError(
            f"{message.encoding!r} is no encoding of depth. Publish 16UC1 in millimetres, or "
            "32FC1 in metres."
        )
    kind = np.dtype((">" if message.is_bigendian else "<") + code)
    data, height, width = np.frombuffer(message.data, np.uint8), message.height, message.width
    step = max(message.step, width * kind.itemsize)
    if min(height, width) < 2 or len(data) < (height - 1) * step + width * kind.itemsize:
        raise InputError(
            f"The depth image claims {width} x {height} pixels, and holds {len(data):,} bytes. "
            "Check the driver that publishes it."
        )
    return np.ndarray((height, width), kind, data, 0, (step, kind.itemsize))


def _unpacked(message: Any) -> Array:
    content = bytes(message.data)
    header = b"" if content.startswith(_PNG) else content[:_HEADER_BYTES]
    if not content.startswith(_PNG, len(header)):
        raise InputError(
            f"Depth packed as {message.format!r} is not read. Use the raw topic, or PNG."
        )
    with opened_image(content[len(header) :]) as image:
        values = np.asarray(image)
    if values.ndim != 2 or values.itemsize < 2:
        raise InputError("The compressed image has no 16-bit channel. Use the raw depth topic.")
    if not (header and message.format.lower().startswith("32fc1")):
        return values
    # Floats travel as a quantised inverse depth, whose two constants are in the header.
    scale, offset = np.frombuffer(header, "<f4")[1:]
    with np.errstate(all="ignore"):
        return np.where(values > 0, scale / (values.astype(np.float32) - offset), np.nan)
