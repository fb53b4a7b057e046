"""Frozen, typed settings. The same classes serve YAML, `--set key=value` and ROS parameters."""

from __future__ import annotations

import difflib
import re
import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from det3d_core.errors import ConfigError
from det3d_core.text import read_text

ConfigType = TypeVar("ConfigType", bound="Config")

_MAX_YAML_VALUES = 1_000_000
_TAB_INDENT = re.compile(r"^ *\t[ \t]*[^\s#]", re.MULTILINE)


class Config(BaseModel):
    """Base of all settings. Give each field a `Field(description=...)` with its unit."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=(), defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        matched: dict[str, Any] = {}
        for key, value in values.items():
            name = str(key).strip().lower()
            if name not in cls.model_fields:
                raise _UnknownKeyError(key, cls.model_fields)
            if name in matched:
                raise ValueError(f"{name!r} is given twice. Keep one.")
            matched[name] = value
        return matched

    @classmethod
    def parse(cls: type[ConfigType], values: Any, source: str = "settings") -> ConfigType:
        """Validate nested `values`. `source` names where they came from, for error messages."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise ConfigError(f"{source}: {_explain(error)}") from error

    @classmethod
    def load(cls: type[ConfigType], path: Path) -> ConfigType:
        """Read a YAML file. Keys that it leaves out keep their defaults."""
        return cls.parse(read_yaml(path), str(path))

    def updated(self: ConfigType, changes: Mapping[str, Any]) -> ConfigType:
        """Return a validated copy. Keys are dotted paths, such as `ground.cell_size`."""
        values = self.model_dump()
        for path, value in changes.items():
            *parents, leaf = path.lower().split(".")
            section = values
            for parent in parents:
                if not isinstance(section.get(parent), dict):
                    section[parent] = {}
                section = section[parent]
            section[leaf] = value
        return self.parse(values)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn `key=value` texts into changes for `Config.updated`. Values are YAML."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise ConfigError(f"--set {assignment!r} is no assignment. Write --set key=value.")
        changes[key.strip().lower()] = _parse_yaml(value, f"--set {key}")
    return changes


def read_changes(path: Path) -> dict[str, Any]:
    """Turn a YAML file of nested settings into changes for `Config.updated`."""
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise ConfigError(f"{path} holds no settings. Write a `key: value` pair on each line.")
    return dict(_flattened(document, ""))


def read_yaml(path: Path) -> Any:
    """Parse a YAML file, however it was saved. An empty file gives an empty mapping."""
    text = read_text(path).replace("\xa0", " ")
    if tab := _TAB_INDENT.search(text):
        document = _parse_tab_indented(text, path, text.count("\n", 0, tab.start()) + 1)
    else:
        document = _parse_yaml(text.expandtabs(2), str(path))
    return {} if document is None else document


def split_section(changes: Mapping[str, Any], name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the changes outside the section `name`, and those inside it without their prefix."""
    prefix = f"{name}."
    outside = {key: value for key, value in changes.items() if not key.startswith(prefix)}
    inside = {key.removeprefix(prefix): changes[key] for key in changes if key not in outside}
    return outside, inside


@contextmanager
def applying_section(name: str, outer_keys: Collection[str]) -> Iterator[None]:
    """If the block refuses a key of the section `name` that is one of `outer_keys`, say so."""
    try:
        yield
    except ConfigError as error:
        problems = error.__cause__.errors() if isinstance(error.__cause__, ValidationError) else []
        for problem in problems:
            cause = problem.get("ctx", {}).get("error")
            if isinstance(cause, _UnknownKeyError) and cause.name in outer_keys:
                where = ".".join(map(str, (name, *problem["loc"])))
                raise ConfigError(
                    f"{where} has no setting {cause.name!r}. "
                    f"Write {cause.name!r} without '{where}.' before it."
                ) from error
        raise


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest of `known`, or all of them if none is near."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."


class _UnknownKeyError(ValueError):
    def __init__(self, key: object, known: Iterable[str]) -> None:
        self.name = str(key).strip().lower()
        super().__init__(f"unknown key {key!r}. {suggest(self.name, known)}")


class _UniqueKeyLoader(yaml.SafeLoader):
    """Refuses endless aliases, and a repeated key, of which PyYAML would keep the last."""

    def construct_document(self, node: yaml.Node) -> Any:
        pending, count = [node], 1
        while pending:
            children = pending.pop().value
            if isinstance(children, list):
                count += len(children)
                pending += (child[1] if isinstance(child, tuple) else child for child in children)
            if count > _MAX_YAML_VALUES:
                problem = f"with its aliases, this holds over {_MAX_YAML_VALUES:,} values"
                raise yaml.MarkedYAMLError(None, None, problem, node.start_mark)
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value!r} is repeated", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _flattened(values: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        path = prefix + str(key).strip().lower()
        if isinstance(value, dict):
            yield from _flattened(value, f"{path}.")
        else:
            yield path, value


def _parse_tab_indented(text: str, path: Path, line: int) -> Any:
    """YAML forbids such tabs. They are taken if the usual tab widths allow one reading only."""
    readings, faults = [], []
    for width in (2, 4, 8):
        try:
            readings.append(_parse_yaml(text.expandtabs(width), str(path)))
        except ConfigError as error:
            faults.append(f" With a tab as {width} spaces: {error}")
    # Tabs inside a value come out as more or fewer spaces.
    if len({"".join(repr(reading).split()) for reading in readings}) == 1:
        return readings[0]
    raise ConfigError(
        f"{path}:{line}: a tab indents this line, and YAML cannot tell how deep. "
        f"Indent with spaces.{'' if readings else faults[0]}"
    )


def _parse_yaml(text: str, source: str) -> Any:
    try:
        return yaml.load(text, _UniqueKeyLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ConfigError(f"{source}:{line}: {error.problem}. Correct the YAML there.") from error
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        raise ConfigError(f"{source}: not YAML ({error}). Check the file.") from error


def _explain(error: ValidationError) -> str:
    problems = []
    for problem in error.errors():
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] not in ("value_error", "missing"):
            message += f", not {reprlib.repr(problem['input'])}"
        where = ".".join(map(str, problem["loc"]))
        problems.append(f"{where}: {message}" if where else message)
    return "; ".join(problems)
