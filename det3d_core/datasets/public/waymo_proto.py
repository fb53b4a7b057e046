"""The part of the Waymo Open Dataset's messages that we read and write."""

from __future__ import annotations

import functools
from typing import Any

from det3d_core.io.protobuf_schema import Schema, message_classes

TYPES = {1: "car", 2: "pedestrian", 3: "sign", 4: "cyclist"}
"""Its vehicles are `car`, as in MMDetection3D's export."""

BOX_FIELDS = ("center_x", "center_y", "center_z", "length", "width", "height", "heading")
"""In the order of our boxes, whose convention is Waymo's."""

FRAME_FIELDS = {"context": 1, "timestamp": 2, "pose": 3, "images": 4, "lasers": 5, "labels": 6}

_SCHEMA: Schema = {
    "Transform": {"values": (1, ["double"])},
    "Shape": {"dims": (1, ["int32"])},
    # Packed floats, which NumPy reads faster from their bytes.
    "Matrix": {"data": (1, "bytes"), "shape": (2, "Shape")},
    "Context": {"name": (1, "string"), "cameras": (2, ["Lens"]), "lasers": (3, ["Beams"])},
    "Lens": {
        "name": (1, "int32"),
        "intrinsic": (2, ["double"]),
        "extrinsic": (3, "Transform"),
        "width": (4, "int32"),
        "height": (5, "int32"),
    },
    "Beams": {
        "name": (1, "int32"),
        "inclinations": (2, ["double"]),
        "lowest": (3, "double"),
        "highest": (4, "double"),
        "extrinsic": (5, "Transform"),
    },
    "Image": {
        "name": (1, "int32"),
        "jpeg": (2, "bytes"),
        "pose": (3, "Transform"),
        "pose_timestamp": (5, "double"),
    },
    "Laser": {"name": (1, "int32"), "first": (2, "RangeImage"), "second": (3, "RangeImage")},
    "RangeImage": {"ranges": (2, "bytes"), "poses": (4, "bytes")},
    "Box": {name: (n, "double") for name, n in zip(BOX_FIELDS, (1, 2, 3, 5, 4, 6, 7), strict=True)},
    "Label": {
        "box": (1, "Box"),
        "type": (3, "int32"),
        "id": (4, "string"),
        "difficulty": (5, "int32"),
        "points": (7, "int32"),
    },
    "Object": {
        "label": (1, "Label"),
        "score": (2, "float"),
        "context_name": (4, "string"),
        "timestamp": (5, "int64"),
    },
    "Objects": {"objects": (1, ["Object"])},
}


@functools.cache
def messages() -> dict[str, Any]:
    """Return the message classes by name."""
    return message_classes("det3d_waymo", _SCHEMA)


def parse(message: str, content: bytes | memoryview) -> Any:
    """Return a message. Bad bytes raise `ValueError`."""
    from google.protobuf.message import DecodeError

    try:
        return messages()[message].FromString(bytes(content))
    except DecodeError as error:
        raise ValueError(f"its {message} cannot be decoded") from error
