"""How a command is declared: once, as a typed table. Checks, forms and docs all derive from that."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

import msgspec

from drivers.tables import Table


class Command(Table):
    """A command's arguments. The docstring is its help text."""

    NAME: ClassVar[str]

    @classmethod
    def declaration(cls) -> dict[str, Any]:
        return {"name": cls.NAME, "help": inspect.cleandoc(cls.__doc__ or ""), "schema": schema_of(cls)}


class CommandError(Exception):
    """Raised by a handler, it rejects the command; raised while one is in progress, it fails it."""


Progress: TypeAlias = Callable[[], bool]
"""Asked once a tick whether the command is done."""
Handlers: TypeAlias = dict[type[Command], Callable[[Any], Progress | None]]
"""A handler that returns None is done at once."""


def schema_of(kind: type[Table]) -> dict[str, Any]:
    """A table's JSON schema."""
    (reference,), components = msgspec.json.schema_components([kind], ref_template="{name}")
    return dict(components[reference["$ref"]])
