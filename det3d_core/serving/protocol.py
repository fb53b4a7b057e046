"""Bodies of the Open Inference Protocol (KServe v2), with Triton's binary tensor extension.

A body is a JSON header, and then the bytes of each tensor that has a `binary_data_size`.
"""

from __future__ import annotations

import json
import math
import reprlib
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from det3d_core.arrays import Array
from det3d_core.config import suggest
from det3d_core.errors import InputError

HEADER_LENGTH = "Inference-Header-Content-Length"

_DTYPES = {
    "BOOL": np.dtype("?"),
    "UINT8": np.dtype("u1"),
    "UINT32": np.dtype("<u4"),
    "FP32": np.dtype("<f4"),
    "FP64": np.dtype("<f8"),
}
# By NumPy's kind. JSON has no NaN, so its writers put null for a missed return.
_JSON_TYPES: dict[str, set[type]] = {"b": {bool}, "u": {int}, "f": {int, float, type(None)}}
_LENGTH = struct.Struct("<I")
_MOST_STRINGS = 1024

_Size = Annotated[int, Field(ge=0, lt=2**31)]


class TensorSpec(NamedTuple):
    """One of a model's inputs or outputs. -1 in `shape` is any length."""

    name: str
    datatype: str
    shape: tuple[int, ...]
    optional: bool = False

    def metadata(self) -> dict[str, Any]:
        """Describe it as the protocol does."""
        described = {"name": self.name, "datatype": self.datatype, "shape": list(self.shape)}
        return described | ({"parameters": {"optional": True}} if self.optional else {})


@dataclass(frozen=True)
class InferRequest:
    """A request that fits the model's signature.

    Attributes:
        inputs: They may be read-only views of the body. BYTES are object arrays of `bytes`.
        outputs: Those asked for, and whether each is to be binary.
    """

    id: str | None
    parameters: Mapping[str, Any]
    inputs: Mapping[str, Array]
    outputs: Sequence[tuple[TensorSpec, bool]]


class _Json(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


class _Parameters(_Json):
    binary_data_size: _Size | None = None
    binary_data: bool | None = None
    shared_memory_region: Any = None
    classification: Any = None


class _Output(_Json):
    name: str
    parameters: _Parameters | None = None


class _Input(_Output):
    datatype: str
    shape: list[_Size] = Field(max_length=8, fail_fast=True)
    data: Any = None


class _Header(_Json):
    id: str | None = None
    parameters: dict[str, Any] | None = Field(default=None, max_length=64)
    inputs: list[_Input] = Field(max_length=64, fail_fast=True)
    outputs: list[_Output] | None = Field(default=None, max_length=64, fail_fast=True)


def decode_request(
    body: bytes,
    header_length: str | None,
    inputs: Sequence[TensorSpec],
    outputs: Sequence[TensorSpec],
) -> InferRequest:
    """Parse a body, and check it against a model's `inputs` and `outputs`.

    Args:
        header_length: The value of the HTTP header `HEADER_LENGTH`. None: the body is all JSON.
    """
    header, rest = _split(body, header_length)
    tensors = {}
    for given in header.inputs:
        if given.name in tensors:
            raise InputError(f"The input {given.name} is given twice. Keep one.")
        _check_signature(given, _find(given, inputs, "input"))
        size = given.parameters.binary_data_size if given.parameters else None
        if (size is None) == (given.data is None):
            raise InputError(f"{given.name} needs either data or parameters.binary_data_size.")
        if size is None:
            tensors[given.name] = _from_json(given)
        elif size > len(rest):
            raise InputError(
                f"{given.name} promises {size:,} bytes, and the body has {len(rest):,} left. "
                f"Check binary_data_size and {HEADER_LENGTH}."
            )
        else:
            tensors[given.name], rest = _from_bytes(given, rest[:size]), rest[size:]
    if rest:
        raise InputError(f"{len(rest):,} bytes follow the last tensor. Check binary_data_size.")
    if absent := [spec.name for spec in inputs if not spec.optional and spec.name not in tensors]:
        raise InputError(f"The model also needs {' and '.join(absent)}. See its metadata.")

    parameters = dict(header.parameters or {})
    binary = parameters.pop("binary_data_output", False) is True
    asked = [(_find(each, outputs, "output"), each.parameters) for each in header.outputs or ()]
    wanted = {
        spec: binary if own is None or own.binary_data is None else own.binary_data
        for spec, own in asked or [(spec, None) for spec in outputs]
    }
    return InferRequest(header.id, parameters, tensors, list(wanted.items()))


def encode_response(
    request: InferRequest, tensors: Mapping[str, Array], fields: Mapping[str, Any]
) -> tuple[bytes, int | None]:
    """Return a body with `fields` in its header, and that header's length if bytes follow it."""
    outputs, parts = [], []
    for spec, binary in request.outputs:
        tensor = tensors[spec.name]
        output = spec.metadata() | {"shape": list(tensor.shape)}
        if binary:
            parts.append(_to_bytes(tensor, spec.datatype))
            output["parameters"] = {"binary_data_size": len(parts[-1])}
        else:
            output["data"] = tensor.ravel().tolist()
        outputs.append(output)
    identity = {} if request.id is None else {"id": request.id}
    header = json.dumps({**fields, **identity, "outputs": outputs}).encode()
    return b"".join([header, *parts]), len(header) if parts else None


def _split(body: bytes, header_length: str | None) -> tuple[_Header, memoryview]:
    try:
        length = len(body) if header_length is None else int(header_length)
    except ValueError:
        length = -1
    if not 0 <= length <= len(body):
        raise InputError(f"{HEADER_LENGTH} must count the JSON bytes at the start of the body.")
    try:
        document = json.loads(body[:length])
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The body is not JSON ({error}). Binary tensors need the header {HEADER_LENGTH}, "
            "and a cloud file goes to /v2/models/NAME/upload."
        ) from error
    try:
        return _Header.model_validate(document), memoryview(body)[length:]
    except ValidationError as error:
        problem = error.errors(include_input=False)[0]
        where = ".".join(map(str, problem["loc"])) or "the body"
        cause = "it is no object" if problem["type"] == "model_type" else problem["msg"]
        raise InputError(f"This is no inference request. Correct {where}: {cause}.") from error


def _find(given: _Output, specs: Sequence[TensorSpec], kind: str) -> TensorSpec:
    known = {spec.name: spec for spec in specs}
    if given.name not in known:
        name = given.name[:80]
        raise InputError(f"The model has no {kind} {name!r}. {suggest(name, known)}")
    if (own := given.parameters) and (own.shared_memory_region or own.classification):
        raise InputError(f"{given.name}: shared memory and classification are not offered.")
    return known[given.name]


def _check_signature(given: _Input, spec: TensorSpec) -> None:
    datatypes = ("FP32", "FP64") if spec.datatype.startswith("FP") else (spec.datatype,)
    fits = len(given.shape) == len(spec.shape) and all(
        wanted in (-1, size) for size, wanted in zip(given.shape, spec.shape, strict=True)
    )
    if not fits or given.datatype not in datatypes:
        raise InputError(
            f"{spec.name} is {reprlib.repr(given.datatype)} of shape {given.shape}. Send "
            f"{' or '.join(datatypes)} of shape {list(spec.shape)}, where -1 is any length."
        )
    # An empty tensor could claim any other lengths, and NumPy refuses the largest.
    most = _MOST_STRINGS if given.datatype == "BYTES" else 2**40
    if math.prod(size or 1 for size in given.shape) > most:
        raise InputError(f"{spec.name} of shape {given.shape} has over {most:,} values.")


def _from_bytes(given: _Input, content: memoryview) -> Array:
    if given.datatype == "BYTES":
        return _shaped(np.array(_strings(given, content), object), given)
    dtype = _DTYPES[given.datatype]
    if len(content) != (needed := math.prod(given.shape) * dtype.itemsize):
        raise InputError(
            f"{given.name} has {len(content):,} bytes, and {given.datatype} of shape "
            f"{given.shape} takes {needed:,}. Check its shape and datatype."
        )
    # A header of any length comes first, and columns are copied far faster once they are aligned.
    return np.require(np.frombuffer(content, dtype), requirements="A").reshape(given.shape)


def _strings(given: _Input, content: memoryview) -> list[bytes]:
    strings = []
    for _ in range(math.prod(given.shape)):
        end = _LENGTH.size + int.from_bytes(content[: _LENGTH.size], "little")
        if end > len(content):
            break
        strings.append(bytes(content[_LENGTH.size : end]))
        content = content[end:]
    if content:
        raise InputError(
            f"{given.name} is not {math.prod(given.shape)} strings, each after its length in "
            "four little-endian bytes."
        )
    return strings


def _from_json(given: _Input) -> Array:
    misfit = InputError(
        f"The data of {given.name} is no list of {given.datatype} values. Send them in row-major "
        "order, flat or evenly nested."
    )
    if not isinstance(given.data, list):
        raise misfit
    if given.datatype == "BYTES":
        if not all(isinstance(text, str) for text in given.data):
            raise misfit
        strings = [text.encode(errors="replace") for text in given.data]
        return _shaped(np.array(strings, object), given)
    # Through objects, as NumPy would give every number the room of one long string among them.
    try:
        values = np.array(given.data, object)
        dtype = _DTYPES[given.datatype]
        if not set(map(type, values.ravel())) <= _JSON_TYPES[dtype.kind]:
            raise misfit
        with np.errstate(over="ignore"):
            tensor = values.astype(np.int64 if dtype.kind == "u" else dtype)
    except (ValueError, OverflowError) as error:
        raise misfit from error
    if dtype.kind == "u" and (tensor.astype(dtype) != tensor).any():
        raise misfit
    return _shaped(tensor.astype(dtype, copy=False), given)


def _shaped(values: Array, given: _Input) -> Array:
    if values.shape not in ((math.prod(given.shape),), tuple(given.shape)):
        raise InputError(
            f"{given.name} has the shape {given.shape}, and its data {list(values.shape)}. "
            "Correct one of them."
        )
    return values.reshape(given.shape)


def _to_bytes(tensor: Array, datatype: str) -> bytes:
    if datatype != "BYTES":
        return tensor.astype(_DTYPES[datatype], copy=False).tobytes()
    strings = (text.encode() for text in tensor.ravel().tolist())
    return b"".join(_LENGTH.pack(len(string)) + string for string in strings)
