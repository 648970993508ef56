"""Changes one key of a loaded file by its dotted name, as `--set` does."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from airbearing.core.errors import InputError
from airbearing.core.tables import merged


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` with a TOML value. A bare word is a string, since shells strip quotes."""
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise InputError(f"'{text}' is not of the form KEY=VALUE")
    try:
        return name.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        if value.lstrip().startswith(("[", "{")):
            raise InputError(f"'{text}': the value is not valid TOML: {error}") from None
        return name.strip(), value.strip()
    except (RecursionError, ValueError):
        raise InputError(f"{name}: the value is nested too deeply, or has thousands of digits") from None


def override(document: Mapping[str, object], dotted: str, value: object) -> dict[str, Any]:
    """A changed copy. `wheel.2.axis` is the third wheel's axis; `wheel.axis` is every wheel's."""
    parts = re.sub(r"\[(\d+)\]", r".\1", dotted).lower().split(".")
    changed: dict[str, Any] = _with(document, parts, value, dotted)
    return changed


def flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted names and values."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _with(node: object, parts: list[str], value: object, dotted: str) -> Any:
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(node, list | tuple):
        if not node:
            raise InputError(f"{dotted}: cannot set '{head}' inside an empty list")
        if not head.isdecimal():
            return [_with(item, parts, value, dotted) for item in node]
        if int(head) >= len(node):
            raise InputError(f"{dotted}: there is no item {head}; there are {len(node)}, counted from 0")
        return [_with(item, rest, value, dotted) if at == int(head) else item for at, item in enumerate(node)]
    if not isinstance(node, Mapping):
        raise InputError(f"{dotted}: cannot set '{head}' inside the plain value {node!r}")
    # Under `truth.rig`, such a table stands for every device of its kind.
    if head == "0" and node and not any(map(str.isdecimal, node)) and "truth.rig." not in dotted.lower():
        # A lone device may be written as a table rather than a list of one.
        return _with(node, rest, value, dotted)
    child: Any = next((item for name, item in node.items() if name.lower() == head), {})
    return merged(node, {head: _with(child, rest, value, dotted)})
