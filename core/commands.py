"""How a command is declared: once, as a typed table. Checks, forms and docs all derive from that."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeAlias

import msgspec

from airbearing.core.tables import Key, Table


class Command(Table):
    """A command's arguments. The docstring is its help text."""

    NAME: ClassVar[str]

    @classmethod
    def declaration(cls) -> dict[str, Any]:
        return {"name": cls.NAME, "help": inspect.cleandoc(cls.__doc__ or ""), "schema": schema_of(cls)}


class CommandError(Exception):
    """Raised by a handler, it rejects the command; raised while one is in progress, it fails it."""


class SupersededError(CommandError):
    """A command in progress was overtaken by another, or by a change of mode. It is no failure of the run."""


@contextmanager
def blamed_on(key: Key) -> Iterator[None]:
    """Turns a refusal into the error of a place in a file."""
    try:
        yield
    except CommandError as error:
        raise key.error(str(error)) from None


Progress: TypeAlias = Callable[[], bool]
"""Asked every 50 ms whether the command is done."""
Handlers: TypeAlias = dict[type[Command], Callable[[Any], Progress | None]]
"""A handler that returns None is done at once."""


def schema_of(kind: type[Table]) -> dict[str, Any]:
    """A table's JSON schema."""
    (reference,), components = msgspec.json.schema_components(
        [kind], ref_template="{name}", schema_hook=lambda _: {"type": "array"}
    )
    return dict(components[reference["$ref"]])
