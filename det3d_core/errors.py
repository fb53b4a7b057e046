"""Errors that a user can fix. Each message names the cause and the remedy."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class Det3dError(Exception):
    """Base of every expected failure. Front ends print the message and no traceback."""


class ConfigError(Det3dError):
    """A setting is unknown, of the wrong type or out of range."""


class InputError(Det3dError):
    """A file, message or array cannot be read, or is past a limit."""


class OutputError(Det3dError):
    """A result cannot be written, or would overwrite something."""


class StorageError(Det3dError):
    """An object store cannot be reached, or refuses. The data itself may be intact."""


class ModelError(Det3dError):
    """A model cannot be found, loaded, trained or run on the requested device."""


class MissingExtraError(Det3dError):
    """An optional dependency is not installed."""


@contextmanager
def reading_file(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read `path` into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise a one-line install hint unless the top-level `module` can be imported."""
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(f"{purpose} needs {module}. {install_hint(extra)}")


def install_hint(extra: str) -> str:
    """Say how to add an extra to this install."""
    # Only where pip put det3d beside its record will pip keep it, and not look for it by name.
    if any(Path(__file__).parents[1].glob("det3d_ros-*.dist-info")):
        return f"Run: pip install 'det3d_ros[{extra}]'"
    return f"In the det3d checkout, run: pip install '.[{extra}]'"
