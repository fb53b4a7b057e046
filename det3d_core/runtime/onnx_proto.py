"""The part of ONNX's file format that we read and write.

The plain install has no `onnx` package, so we declare the few fields that we use to protobuf, which
comes with ONNX Runtime and carries all other fields over.
"""

from __future__ import annotations

import functools
from typing import Any

from det3d_core.arrays import Array
from det3d_core.io.protobuf_schema import Schema, message_classes

_SCHEMA: Schema = {
    "Model": {"ir_version": (1, "int64"), "graph": (7, "Graph"), "opset_import": (8, ["Opset"])},
    "Opset": {"version": (2, "int64")},
    "Graph": {
        "node": (1, ["Node"]),
        "name": (2, "string"),
        "initializer": (5, ["Tensor"]),
        "input": (11, ["Value"]),
        "output": (12, ["Value"]),
    },
    "Node": {
        "input": (1, ["string"]),
        "output": (2, ["string"]),
        "op_type": (4, "string"),
        "attribute": (5, ["Attribute"]),
    },
    "Attribute": {
        "name": (1, "string"),
        "f": (2, "float"),
        "i": (3, "int64"),
        "ints": (8, ["int64"]),
        "type": (20, "int32"),
    },
    "Tensor": {
        "dims": (1, ["int64"]),
        "data_type": (2, "int32"),
        "name": (8, "string"),
        "raw_data": (9, "bytes"),
    },
    "Value": {"name": (1, "string"), "type": (2, "Type")},
    "Type": {"tensor_type": (1, "TensorType")},
    "TensorType": {"elem_type": (1, "int32"), "shape": (2, "Shape")},
    "Shape": {"dim": (1, ["Size"])},
    "Size": {"dim_value": (1, "int64")},
}
DATA_TYPES = {"float32": 1, "int64": 7}


def add_tensor(graph: Any, name: str, value: Array) -> str:
    """Add a constant to a `Graph` message, and return its name."""
    kind = DATA_TYPES[value.dtype.name]
    graph.initializer.add(name=name, dims=value.shape, data_type=kind, raw_data=value.tobytes())
    return name


@functools.cache
def model_class() -> Any:
    """Return the class of the message that an ONNX file holds."""
    return message_classes("det3d_onnx", _SCHEMA)["Model"]
