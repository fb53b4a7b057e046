"""Waymo's record files, written from its .proto files' field numbers without our schema."""

import struct
import zlib

import numpy as np

from det3d_core.geometry.transform import Transform
from det3d_core.io.tfrecord import checksum

BEAMS, COLUMNS, STAMP = 32, 360, 1_553_735_853_462_203
INCLINATIONS = np.linspace(-0.4, 0.05, BEAMS)
TYPES = {"car": 1, "pedestrian": 2, "sign": 3, "cyclist": 4}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def message(*fields):
    """Encode (number, value) pairs of int, float and bytes."""
    parts = []
    for number, value in fields:
        if isinstance(value, int):
            parts += [varint(number << 3), varint(value)]
        elif isinstance(value, float):
            parts += [varint(number << 3 | 1), struct.pack("<d", value)]
        else:
            parts += [varint(number << 3 | 2), varint(len(value)), value]
    return b"".join(parts)


def doubles(number, values):
    return [(number, float(value)) for value in np.ravel(values)]


def label(box, points=50, level=0):
    (length, width, height), marks = box.size, [(5, level)] * (level > 0)
    values = enumerate(map(float, (*box.center, width, length, height, box.yaw)), 1)
    track = f"track{box.track_id}".encode()
    return message((1, message(*values)), (3, TYPES[box.label]), (4, track), (7, points), *marks)


def frame(number, labels=(), zone=slice(0)):
    """A vehicle at 10 m/s, whose LiDAR sees a round wall at 20 m. `zone` marks its columns."""
    pixels = np.full((BEAMS, COLUMNS, 4), (20, 3000, 0.25, -1), "<f4")
    pixels[..., 0] = np.minimum(20, 2 / np.sin(-INCLINATIONS[::-1, None]).clip(1e-3))
    pixels[:, zone, 3] = 1
    shape = message(*((1, side) for side in pixels.shape))
    ranges = message((2, zlib.compress(message((1, pixels.tobytes()), (2, shape)))))
    mount, pose = (
        message(*doubles(1, Transform(translation=np.array(xyz, float)).matrix))
        for xyz in ((0, 0, 2), (number, 0, 0))
    )
    beams = message((1, 1), *doubles(2, INCLINATIONS), (5, mount))
    context, laser = message((1, b"drive"), (3, beams)), message((1, 1), (2, ranges))
    stamp = STAMP + 100_000 * number
    return message((1, context), (2, stamp), (3, pose), (5, laser), *((6, each) for each in labels))


def write_records(path, frames):
    path.parent.mkdir(parents=True, exist_ok=True)
    parts = (part for content in frames for part in (struct.pack("<Q", len(content)), content))
    path.write_bytes(b"".join(part + struct.pack("<I", checksum(part)) for part in parts))
    return path
