"""ROS parameters made from `Config` classes, so that a setting is defined and checked once."""

from __future__ import annotations

import difflib
import json
import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from det3d_core.config import Config, ConfigType, suggest
from det3d_core.errors import ConfigError, Det3dError

logger = logging.getLogger(__name__)

UNSET = ""
"""Stands for None. ROS has no null: setting a parameter to nothing deletes it."""


class _Leaf(NamedTuple):
    name: str
    value: Any
    field: FieldInfo


class Parameters:
    """Declares a node's parameters. Nested settings get dotted names, as in `tracker.max_age`."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._declared: set[str] = set()
        # rclpy has no public way to see values given for parameters that are not declared yet.
        self._given = {name: given.value for name, given in node._parameter_overrides.items()}

    def fixed(self, defaults: ConfigType, section: str = "") -> ConfigType:
        """Declare read-only parameters, and return `defaults` with the values given at start."""
        return self._declare(defaults, f"{section}." if section else "", read_only=True)

    def live(self, defaults: ConfigType, apply: Callable[[ConfigType], None]) -> None:
        """Declare parameters that may change. `apply` gets them now and after each valid change."""
        config = self._declare(defaults, "", read_only=False)
        apply(config)

        def on_set(parameters: list[Parameter[Any]]) -> SetParametersResult:
            nonlocal config
            values = {parameter.name: parameter.value for parameter in parameters}
            try:
                changed = _updated(config, values, "")
                if changed != config:
                    apply(changed)
            except Det3dError as error:
                return SetParametersResult(successful=False, reason=str(error))
            config = changed
            return SetParametersResult(successful=True)

        self._node.add_on_set_parameters_callback(on_set)

    def check_unknown(self) -> None:
        """Refuse misspelt names. Others only get a warning: files are often shared by nodes."""
        known = {*self._declared, "use_sim_time", "start_type_description_service"}
        for name in sorted(set(self._given) - known):
            if difflib.get_close_matches(name, known, cutoff=0.8):
                raise ConfigError(f"Unknown parameter {name!r}. {suggest(name, known)}")
            logger.warning(f"Ignoring the unknown parameter {name!r}. {suggest(name, known)}")

    def _declare(self, defaults: ConfigType, prefix: str, read_only: bool) -> ConfigType:
        config = _updated(defaults, self._given, prefix)
        for leaf in _leaves(config):
            name = prefix + leaf.name
            self._node.declare_parameter(
                name, _to_ros(leaf.value), _describe(leaf, read_only), ignore_override=True
            )
            self._declared.add(name)
        return config


def _updated(config: ConfigType, values: Mapping[str, Any], prefix: str) -> ConfigType:
    """Apply those of `values` that belong to `config`."""
    leaves = {leaf.name: leaf for leaf in _leaves(config)}
    changes = {}
    for name, value in values.items():
        key = name.removeprefix(prefix)
        if name.startswith(prefix) and (prefix or key.split(".")[0] in type(config).model_fields):
            if value is None:
                raise ConfigError(f"{name} cannot be deleted. Give it a value.")
            changes[key] = _from_ros(value, leaves.get(key))
    try:
        return config.updated(changes)
    except ConfigError as error:
        problem = str(error).removeprefix("settings: ")
        section = f" under {prefix[:-1]}" if prefix else ""
        raise ConfigError(f"Bad parameter{section}: {problem}") from error


def _leaves(config: Config, prefix: str = "") -> Iterator[_Leaf]:
    plain = config.model_dump(mode="json")
    for name, field in type(config).model_fields.items():
        if isinstance(section := getattr(config, name), Config):
            yield from _leaves(section, f"{prefix}{name}.")
        elif isinstance(plain[name], dict):
            yield from (_Leaf(f"{prefix}{name}.{k}", v, field) for k, v in plain[name].items())
        else:
            yield _Leaf(prefix + name, plain[name], field)


def _to_ros(value: Any) -> Any:
    if value is None:
        return UNSET
    is_flat = not isinstance(value, list | dict) or (
        isinstance(value, list) and {type(item) for item in value} in ({int}, {float}, {str})
    )
    return value if is_flat else json.dumps(value)


def _from_ros(value: Any, leaf: _Leaf | None) -> Any:
    if not isinstance(value, str):
        return value if isinstance(value, int | float) else list(value)
    if value == UNSET and leaf and type(None) in get_args(leaf.field.annotation):
        return None
    if leaf and isinstance(leaf.value, list | dict):
        try:
            return json.loads(value)
        except ValueError:
            return value
    return value


def _describe(leaf: _Leaf, read_only: bool) -> ParameterDescriptor:
    # Dynamic typing lets `min_score:=0` stand for 0.0. The Config class checks the type instead.
    descriptor = ParameterDescriptor(
        description=leaf.field.description or "", read_only=read_only, dynamic_typing=True
    )
    limits = {
        kind: getattr(constraint, kind)
        for constraint in leaf.field.metadata
        for kind in ("ge", "gt", "le", "lt")
        if hasattr(constraint, kind)
    }
    low, high = limits.get("ge", limits.get("gt")), limits.get("le", limits.get("lt"))
    if low is not None and high is not None and isinstance(leaf.value, float):
        bounds = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [bounds]
    elif low is not None and high is not None and isinstance(leaf.value, int):
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    signs = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
    constraints = [f"{signs[kind]} {limit}" for kind, limit in limits.items()]
    if get_origin(leaf.field.annotation) is Literal:
        constraints.append(f"one of {', '.join(map(str, get_args(leaf.field.annotation)))}")
    descriptor.additional_constraints = " and ".join(constraints)
    return descriptor
