"""Protocol Buffers classes from a table of the fields that we use, with no generated code."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

Schema = Mapping[str, Mapping[str, tuple[int, str | list[str]]]]
"""For each message: field -> (number, type). A type in a list is repeated."""


def message_classes(package: str, schema: Schema) -> dict[str, Any]:
    """Return the classes by name. They carry over the fields that `schema` lacks."""
    from google.protobuf import descriptor_pb2, message_factory

    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name=f"{package}.proto", package=package)
    for message, fields in schema.items():
        declared = file.message_type.add(name=message)
        for name, (number, kind) in fields.items():
            label = kinds.LABEL_REPEATED if isinstance(kind, list) else kinds.LABEL_OPTIONAL
            field = declared.field.add(name=name, number=number, label=label)
            item = kind[0] if isinstance(kind, list) else kind
            if item in schema:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{package}.{item}"
            else:
                field.type = kinds.Type.Value(f"TYPE_{item.upper()}")
    classes = message_factory.GetMessages([file])
    return {name: classes[f"{package}.{name}"] for name in schema}
