"""The command line as data, for tests of all commands at once."""

import enum
import inspect
import types
import typing
from functools import cache
from pathlib import Path

import typer

from det3d_core.cli.app import build_app
from det3d_core.train import train

TRAIN = "python -m det3d_core.train"


@cache
def commands():
    """Return every command and group by the words that call it."""
    trainer = typer.Typer(add_completion=False)
    trainer.command()(train)
    found = {TRAIN: typer.main.get_command(trainer)}
    waiting = [("det3d", typer.main.get_command(build_app()))]
    for words, command in waiting:
        found[words] = command
        waiting += [(f"{words} {name}", sub) for name, sub in subcommands(command).items()]
    return found


def subcommands(command):
    return getattr(command, "commands", {})


def flags(command):
    """Return the options under each of their names."""
    options = (param for param in command.params if param.param_type_name == "option")
    return {name: option for option in options for name in (*option.opts, *option.secondary_opts)}


def accepted(command, param):
    """Return a set of words for what a flag or an argument takes."""
    return _accepted(typing.get_type_hints(inspect.unwrap(command.callback))[param.name])


def _accepted(hint):
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return _accepted(parts[0])
    if origin is list:
        return _accepted(parts[0]) | {"several"}
    if origin is tuple:
        return {f"{len(parts)} values"}
    if issubclass(hint, enum.Enum):
        return {f"choice {member.value}" for member in hint}
    return {"text" if hint in (str, Path) else hint.__name__}
