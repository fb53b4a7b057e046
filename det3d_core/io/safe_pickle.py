"""Reading pickles without running what they name.

Nothing is imported. A name is looked up in a short table of data constructors, and any other
becomes a `Foreign` class that only records its arguments.
"""

from __future__ import annotations

import math
import pickle
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import IO, Any, ClassVar

import numpy as np

from det3d_core.arrays import Array
from det3d_core.errors import Det3dError, InputError


class Foreign:
    """Stands in for an object, or the result of a call, that a pickle asked for."""

    qualified_name: ClassVar[str] = ""
    args: tuple[Any, ...]
    items: dict[Any, Any]
    elements: list[Any]
    state: Any = None

    def __new__(cls, *args: Any, **_: Any) -> Foreign:
        instance = super().__new__(cls)
        instance.args, instance.items, instance.elements = args, {}, []
        return instance

    def __call__(self, *args: Any) -> Foreign:
        return type(self)(self, *args)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.items[key] = value

    def append(self, element: Any) -> None:
        """Take an element of a foreign list."""
        self.elements.append(element)

    def __repr__(self) -> str:
        return f"<foreign {self.qualified_name}>"


def load_pickle(
    file: IO[bytes],
    source: str,
    *,
    allowed: Mapping[tuple[str, str], Any] | None = None,
    persistent_load: Callable[[Any], Any] | None = None,
) -> Any:
    """Read one pickle of plain data and NumPy arrays, leaving `file` just past it.

    Args:
        source: Names the file in error messages.
        allowed: What further (module, name) pairs stand for.
        persistent_load: Resolves references to data outside the pickle.
    """
    from det3d_core.io.pickle_sizes import sizes_fit  # Numba is slow to import.

    unpickler = _Unpickler(file, {**_DATA_CONSTRUCTORS, **(allowed or {})}, persistent_load)
    try:
        if not sizes_fit(file):
            raise pickle.UnpicklingError("it is cut off, damaged or of another format")
        return unpickler.load()
    except Det3dError:
        raise
    except Exception as error:  # A damaged pickle can fail in nearly any way.
        raise InputError(
            f"{source} is not a readable pickle ({type(error).__name__}: {error}). "
            "Check that the file is whole."
        ) from error


class _Unpickler(pickle.Unpickler):
    def __init__(
        self,
        file: IO[bytes],
        known: dict[tuple[str, str], Any],
        resolve: Callable[[Any], Any] | None,
    ) -> None:
        super().__init__(file, encoding="latin1")
        self._known, self._resolve = known, resolve

    def find_class(self, module: str, name: str) -> Any:
        key = (_MODULE_NAMES.get(module, module), name)
        if key not in self._known:
            self._known[key] = type("Foreign", (Foreign,), {"qualified_name": f"{module}.{name}"})
        found = self._known[key]
        # A pickle can set attributes on what it is given, so it gets no function that lives on.
        if callable(found) and not isinstance(found, type):
            return lambda *args: found(*args)
        return found

    def persistent_load(self, reference: Any) -> Any:
        if self._resolve is None:
            raise pickle.UnpicklingError("it refers to data outside itself")
        return self._resolve(reference)


class _DataType:
    """Keeps a pickle away from a real dtype's state, with which it could forge pointers."""

    def __init__(self, code: str, *_: Any) -> None:
        self.dtype = np.dtype(str(code))
        if self.dtype.kind not in "biufcSUO":
            raise pickle.UnpicklingError(f"arrays of type {code} are not supported")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array(np.ndarray[Any, Any]):
    """An array that checks the state which a pickle fills it with."""

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, kind, fortran, content = state[-4:]
        dtype = _dtype_of(kind)
        if len(content) != math.prod(shape) * (1 if dtype.hasobject else dtype.itemsize):
            raise pickle.UnpicklingError("an array's shape does not match its data")
        super().__setstate__((1, shape, dtype, fortran, content))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)


def _dtype_of(kind: Any) -> np.dtype[Any]:
    if not isinstance(kind, _DataType):
        raise pickle.UnpicklingError("an array has no data type")
    return kind.dtype


def _from_buffer(content: bytes, kind: Any, shape: tuple[int, ...], order: Any) -> Array:
    return np.frombuffer(bytes(memoryview(content)), _dtype_of(kind)).reshape(shape, order=order)


def _scalar(kind: Any, content: bytes | str) -> Any:
    if not content:
        return ""
    raw = _latin1(content) if isinstance(content, str) else content
    return np.frombuffer(raw, _dtype_of(kind))[0]


def _latin1(text: str = "", _encoding: str = "latin1") -> bytes:
    return str.encode(text, "latin1")


_MODULE_NAMES = {
    "__builtin__": "builtins",
    "numpy.core.multiarray": "numpy._core.multiarray",
    "numpy.core.numeric": "numpy._core.numeric",
}
_DATA_CONSTRUCTORS: dict[tuple[str, str], Any] = {
    ("builtins", "set"): set,
    ("builtins", "frozenset"): frozenset,
    ("builtins", "bytes"): _latin1,
    ("_codecs", "encode"): _latin1,
    ("collections", "OrderedDict"): OrderedDict,
    ("numpy", "dtype"): lambda *args: _DataType(*args),
    ("numpy._core.multiarray", "_reconstruct"): lambda *_: _Array((0,), np.int8),
    ("numpy._core.multiarray", "scalar"): _scalar,
    ("numpy._core.numeric", "_frombuffer"): lambda *args: _from_buffer(*args).view(_Array),
}
