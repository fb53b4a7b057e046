"""Writing an ONNX graph, without PyTorch or the `onnx` package."""

from __future__ import annotations

from collections.abc import Sequence

from det3d_core.arrays import Array
from det3d_core.runtime.onnx_proto import DATA_TYPES, add_tensor, model_class

_IR_VERSION, _OPSET = 8, 17
_INT, _INTS = 2, 7


class GraphBuilder:
    """Collects operators. Values go by the names that its methods return."""

    def __init__(self) -> None:
        self._model = model_class()(ir_version=_IR_VERSION, opset_import=[{"version": _OPSET}])
        self._graph = self._model.graph
        self._graph.name = "det3d"

    def input(self, name: str, *shape: int | None) -> str:
        """Declare a float32 input. An axis of length None may vary."""
        tensor = self._graph.input.add(name=name).type.tensor_type
        tensor.elem_type = DATA_TYPES["float32"]
        for length in shape:
            tensor.shape.dim.add(dim_value=length)
        return name

    def output(self, name: str, value: str) -> None:
        """Give a float32 value out under `name`."""
        self._graph.node.add(op_type="Identity", input=[value], output=[name])
        self._graph.output.add(name=name).type.tensor_type.elem_type = DATA_TYPES["float32"]

    def constant(self, value: Array) -> str:
        """Add a float32 or int64 tensor."""
        return add_tensor(self._graph, f"constant_{len(self._graph.initializer)}", value)

    def add(self, operator: str, *inputs: str | Array, **attributes: int | Sequence[int]) -> str:
        """Add an operator that has one output. Arrays among its inputs become constants."""
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        output = f"{operator}_{len(self._graph.node)}"
        node = self._graph.node.add(op_type=operator, input=names, output=[output])
        for name, value in attributes.items():
            if isinstance(value, int):
                node.attribute.add(name=name, type=_INT, i=value)
            else:
                node.attribute.add(name=name, type=_INTS, ints=value)
        return output

    def serialized(self) -> bytes:
        """Return the content of an ONNX file."""
        return bytes(self._model.SerializeToString())
