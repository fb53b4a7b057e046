"""Where URLs enter the commands."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any


def taking_urls(command: Callable[..., Any]) -> Callable[..., Any]:
    """Pass each of a command's paths through `as_path`, so that any of them may be a URL."""

    @wraps(command)
    def call(**arguments: Any) -> Any:
        return command(**{name: _located(value) for name, value in arguments.items()})

    return call


def _located(value: Any) -> Any:
    from det3d_core.io.remote import as_path

    if isinstance(value, list):
        return [_located(item) for item in value]
    return as_path(value) if isinstance(value, Path) else value
