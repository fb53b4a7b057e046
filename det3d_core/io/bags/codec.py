"""From a channel's recorded bytes to CDR, and from CDR to a message."""

from __future__ import annotations

import re
import struct
from functools import cached_property
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import TypesysError, get_types_from_idl, get_types_from_msg
from rosbags.typesys.store import Typestore

from det3d_core.errors import InputError
from det3d_core.io.bags.compression import ZSTD_MAGIC, decompress
from det3d_core.io.bags.storage import Channel
from det3d_core.io.messages.foxglove import (
    FOXGLOVE_CLOUD,
    FOXGLOVE_SCHEMA,
    foxglove_message,
    with_header,
)
from det3d_core.io.messages.livox import LIVOX_TYPES, livox_to_cdr, parse_livox
from det3d_core.io.messages.store import (
    deserialize,
    make_stored,
    malformed,
    serialize,
    standard_store,
    upgraded,
)
from det3d_core.io.messages.video import COMPRESSED_VIDEO, as_compressed_image

TF_MESSAGE = "tf2_msgs/msg/TFMessage"

_BASICS = ("std_msgs/msg/Header", "builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration")
# Laid out alike in every ROS release, so their recorded definitions need not be parsed.
_STABLE = re.compile(
    r"tf2_msgs/msg/TFMessage|sensor_msgs/msg/(PointCloud2|(Compressed)?Image|CameraInfo)"
)


def ros2_type(name: str) -> str:
    """Return a type's name as `package/msg/Name`."""
    if name == "tf/tfMessage":
        return TF_MESSAGE
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


class Codec:
    """Converts and decodes the messages of one channel."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._type = ros2_type(channel.type)

    def to_cdr(self, data: bytes | memoryview) -> bytes | memoryview:
        """Undo compression by message, and convert other encodings to ROS 2's."""
        encoding = self._channel.encoding
        if self._type == FOXGLOVE_SCHEMA:
            try:
                return serialize(foxglove_message(make_stored, encoding, data))
            except (struct.error, UnicodeError) as error:  # Too much for its ROS type.
                raise malformed(self._type, error) from error
        if encoding == "cdr":
            return decompress("zstd", data) if data[:4] == ZSTD_MAGIC else data
        if encoding != "ros1":
            raise InputError(f"It is encoded as {encoding!r}. Record it as a ROS message.")
        if self._type in LIVOX_TYPES:
            return livox_to_cdr(data)
        try:
            cdr = self._recorded_store.ros1_to_cdr(data, self._type)
            if self._changed_in_ros2:
                old = deserialize(cdr, self._type, self._recorded_store)
                return serialize(upgraded(old, self._recorded_store))
        except (SerdeError, AssertionError, LookupError, TypeError, ValueError) as error:
            raise malformed(self._type, error) from error
        return cdr

    def decode(self, cdr: bytes | memoryview) -> Any:
        """Parse the result of `to_cdr`."""
        if self._type in LIVOX_TYPES:
            return parse_livox(cdr)
        if self._type == FOXGLOVE_SCHEMA:
            return with_header(deserialize(cdr, FOXGLOVE_CLOUD))
        upgrades = self._channel.encoding == "ros1" and self._changed_in_ros2
        message = deserialize(cdr, self._type, None if upgrades else self._recorded_store)
        if self._type == COMPRESSED_VIDEO:
            return as_compressed_image(make_stored, message)
        return with_header(message) if self._type == FOXGLOVE_CLOUD else message

    def definition(self) -> tuple[str, Typestore]:
        """Return the type of what `to_cdr` gives, and a store that defines it."""
        if self._type == FOXGLOVE_SCHEMA:
            return FOXGLOVE_CLOUD, standard_store()
        upgrades = self._channel.encoding == "ros1" and self._changed_in_ros2
        return self._type, standard_store() if upgrades else self._recorded_store

    @cached_property
    def _changed_in_ros2(self) -> bool:
        standard = standard_store()
        # Our own store has vision_msgs too, but its ROS 1 fields have no namesakes there.
        if self._type not in standard.types or self._type.startswith("vision_msgs/"):
            return False
        return self._recorded_store.hash_rihs01(self._type) != standard.hash_rihs01(self._type)

    @cached_property
    def _recorded_store(self) -> Typestore:
        standard, text = standard_store(), self._channel.definition
        if _STABLE.fullmatch(self._type) or (not text.strip() and self._type in standard.types):
            return standard
        if not text.strip():
            raise InputError(
                f"The bag does not define {self._type}. Record it as MCAP, or with ROS 2 Jazzy "
                "or later, which store the definitions."
            )
        store = Typestore()
        try:
            # ROS 1's header has a sequence number, which the conversion drops.
            basics = {name: standard.fielddefs[name] for name in _BASICS}
            store.register({**_parse_definition(text, self._type), **basics})
            store.get_msgdef(self._type)
        except (TypesysError, KeyError, SyntaxError, ValueError, RecursionError) as error:
            raise InputError(
                f"The bag's definition of {self._type} is damaged. Copy the bag again."
            ) from error
        return store


def _parse_definition(text: str, type_name: str) -> dict[str, Any]:
    parts = re.split(r"^=+\nIDL: .*\n", text, flags=re.MULTILINE)
    if len(parts) == 1 and not re.search(r"^\s*module \w+ *\{", text, re.MULTILINE):
        return dict(get_types_from_msg(text, type_name))
    parsed = (get_types_from_idl(part) for part in parts if part.strip())
    return {name: fields for types in parsed for name, fields in types.items()}
