"""The JSON schemas of a log's channels, in the part of that language which viewers take.

Lichtblick, the open fork of Foxglove, refuses a channel whose schema has a list of types, an array of arrays
or an object without `properties`. But our messages have null for NaN, and arrays of arrays. So such a field
has a `type` for the viewer, which does not follow `$ref`, and a `$ref` for a validator, which in draft 7
ignores all beside it. To the viewer an inner array is an object with the keys 0, 1, 2, as in JavaScript.
"""

from typing import Any, TypeAlias

import msgspec
import numpy as np

from airbearing.core.channels import Channel, Column, Event

Schema: TypeAlias = dict[str, Any]

_DRAFT_7 = "http://json-schema.org/draft-07/schema#"
_DEFINITIONS = {"float": {"anyOf": [{"type": "number"}, {"type": "null"}]}, "row": {"type": "array"}}
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}


def of_channel(channel: Channel) -> Schema:
    each = () if channel.devices is None else (len(channel.devices),)
    fields = {column.name: _nested(_number(column), (*each, *column.shape)) for column in channel.columns}
    described = {"description": f"One entry each for {', '.join(channel.devices)}"} if channel.devices else {}
    whole = _object({"t_s": {"type": "number"}} | fields)
    return {"$schema": _DRAFT_7} | whole | described | {"definitions": _DEFINITIONS}


def of_events() -> Schema:
    return of_example(msgspec.structs.asdict(Event(0.0, "", "")))


def of_example(value: object) -> Schema:
    """Of messages that all have this one's form. An empty list is taken for one of objects."""
    if isinstance(value, dict):
        return _object({name: of_example(item) for name, item in value.items()})
    if isinstance(value, list):
        return {"type": "array", "items": of_example(value[0] if value else {})}
    if isinstance(value, bytes):
        return {"type": "string", "contentEncoding": "base64"}
    return {"type": _TYPES[type(value)]}


def _number(column: Column) -> Schema:
    kind = np.dtype(column.type).kind
    if kind == "f":
        return {"type": "number", "$ref": "#/definitions/float"}
    labels = ", ".join(f"{value} {label}" for value, label in enumerate(column.labels))
    return {"type": "boolean" if kind == "b" else "integer"} | ({"description": labels} if labels else {})


def _nested(number: Schema, shape: tuple[int, ...]) -> Schema:
    if len(shape) < 2:
        return {"type": "array", "items": number} if shape else number
    row = _object(dict.fromkeys(map(str, range(shape[1])), _nested(number, shape[2:])))
    return {"type": "array", "items": row | {"$ref": "#/definitions/row"}}


def _object(properties: dict[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties}
