"""What a GPU needs to know of an ONNX graph, and to change in it."""

from __future__ import annotations

from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from det3d_core.arrays import Array
from det3d_core.errors import ModelError
from det3d_core.runtime.onnx_proto import add_tensor, model_class

_DEFAULT_EPSILON = 1e-5


def has_fixed_shapes(graph: bytes) -> bool:
    """Tell whether every axis of every input has one length."""
    types = [value.type.tensor_type for value in _parse(graph).graph.input]
    return all(t.HasField("shape") and all(s.dim_value > 0 for s in t.shape.dim) for t in types)


def without_batch_norm(graph: bytes) -> bytes:
    """Write BatchNormalization as a product and a sum, unless it follows a convolution.

    cuDNN's kernel refuses a first axis longer than 65,535, which the points of a scan exceed.
    After a convolution that axis counts images.
    """
    model = _parse(graph)
    body, nodes = model.graph, []
    maps = {node.output[0] for node in body.node if node.op_type in ("Conv", "ConvTranspose")}
    for node in body.node:
        is_inference = len(node.input) == 5 and len(node.output) == 1
        if node.op_type == "BatchNormalization" and is_inference and node.input[0] not in maps:
            nodes += _multiply_and_add(node, body)
        else:
            nodes.append(node)
    if len(nodes) == len(body.node):
        return graph
    del body.node[:]
    body.node.extend(nodes)
    return bytes(model.SerializeToString())


def _multiply_and_add(norm: Any, body: Any) -> list[Any]:
    """All but the last two nodes are constant, and a runtime folds them as it loads."""
    (x, scale, bias, mean, variance), (y,) = norm.input, norm.output
    nodes: list[Any] = []

    def add(operator: str, *inputs: str) -> str:
        nodes.append(type(norm)(op_type=operator, input=inputs, output=[f"{y}/{len(nodes)}"]))
        return str(nodes[-1].output[0])

    def constant(name: str, value: Array) -> str:
        return add_tensor(body, f"{y}/{name}", value)

    epsilon = next((a.f for a in norm.attribute if a.name == "epsilon"), _DEFAULT_EPSILON)
    spread = add("Sqrt", add("Add", variance, constant("epsilon", np.array([epsilon], np.float32))))
    factor = add("Div", scale, spread)
    shift = add("Sub", bias, add("Mul", mean, factor))
    # Channels are the second axis, so both need the shape (C, 1, ...), one axis short of x.
    one = constant("one", np.ones(1, np.int64))
    rank = add("Shape", add("Shape", x))
    column = add("Expand", one, add("Sub", rank, one))
    first = constant("first", np.zeros(1, np.int64))
    column = add("ScatterElements", column, first, add("Shape", factor))
    factor, shift = add("Reshape", factor, column), add("Reshape", shift, column)
    add("Add", add("Mul", x, factor), shift)
    nodes[-1].output[0] = y
    return nodes


def _parse(graph: bytes) -> Any:
    try:
        return model_class().FromString(graph)
    except DecodeError as error:
        raise ModelError("It is no whole ONNX graph. Copy or export the model again.") from error
