"""Message classes and serialisation without ROS, through rosbags."""

from __future__ import annotations

from functools import cache
from textwrap import dedent
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from det3d_core.errors import InputError
from det3d_core.io.messages.definitions import DEFINITIONS


@cache
def standard_store() -> Typestore:
    """Return Humble's types and ours. Those that we write have not changed since Humble."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    types = {}
    for name, text in DEFINITIONS.items():
        types.update(get_types_from_msg(dedent(text), name))
    store.register(types)
    return store


def make_stored(type_name: str, /, **fields: Any) -> Any:
    """The `MessageFactory` for bags."""
    defaults = _defaults(type_name)
    for name, value in fields.items():
        if isinstance(defaults[name], np.ndarray):
            fields[name] = np.asarray(value, defaults[name].dtype)
    return standard_store().types[type_name](**{**defaults, **fields})


def serialize(message: Any) -> memoryview:
    """Return a message from `make_stored` as little-endian CDR."""
    return standard_store().serialize_cdr(message, message.__msgtype__, little_endian=True)


def deserialize(cdr: bytes | memoryview, type_name: str, store: Typestore | None = None) -> Any:
    """Parse CDR. Arrays in the result are views of `cdr`."""
    try:
        return (store or standard_store()).deserialize_cdr(memoryview(cdr), type_name)
    except SerdeError as error:
        raise malformed(type_name, error) from error


def malformed(type_name: str, cause: Exception) -> InputError:
    """Return the error for bytes that do not fit their type."""
    return InputError(
        f"Not a whole {type_name} message ({str(cause).rstrip('.')}). "
        "Check its publisher, or copy the recording again."
    )


def upgraded(value: Any, store: Typestore) -> Any:
    """Copy a message of `store`'s older definition into the standard one, field by field."""
    if isinstance(value, list):
        return [upgraded(item, store) for item in value]
    if not hasattr(value, "__msgtype__"):
        return value
    known, (_, old) = _defaults(value.__msgtype__), store.fielddefs[value.__msgtype__]
    # ROS 1 had upper-case names, such as DisparityImage's T.
    fields = {
        name.lower(): upgraded(getattr(value, name), store)
        for name, _ in old
        if name.lower() in known
    }
    return make_stored(value.__msgtype__, **fields)


@cache
def _defaults(type_name: str) -> dict[str, Any]:
    _, fields = standard_store().fielddefs[type_name]
    defaults = {name: _default(*description) for name, description in fields}
    return {**defaults, "w": 1.0} if type_name == "geometry_msgs/msg/Quaternion" else defaults


def _default(kind: Nodetype, detail: Any) -> Any:
    if kind == Nodetype.NAME:
        return make_stored(detail)
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else np.zeros((), _dtype(detail[0])).item()
    item, bound = detail
    length = bound if kind == Nodetype.ARRAY else 0
    if item[0] == Nodetype.BASE and item[1][0] != "string":
        return np.zeros(length, _dtype(item[1][0]))
    return [_default(*item)] * length


def _dtype(name: str) -> str:
    return "uint8" if name in ("byte", "char") else name
