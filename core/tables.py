"""Typed tables: turns the keys of a file or command into checked records, in the units of their fields."""

import copy
import math
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec
from msgspec import Meta

from airbearing.core.errors import InputError, suggestion
from airbearing.core.units import spellings, split_unit

if TYPE_CHECKING:  # `send` must start at once, so numpy is loaded only where there is an array.
    from numpy.typing import NDArray


class _CopiesDefaults(msgspec.StructMeta):
    """Lets a default be a list or an array: each table gets a copy of its own."""

    def __new__(cls, name: str, bases: tuple[type, ...], members: dict[str, Any], **options: Any) -> Any:
        for field in members.get("__annotations__", ()):
            shared = "ClassVar" in str(members["__annotations__"][field])
            default = members.get(field)
            if (isinstance(default, list) or hasattr(default, "tolist")) and not shared:
                members[field] = msgspec.field(default_factory=partial(copy.deepcopy, default))
        return super().__new__(cls, name, bases, members, **options)


class Table(msgspec.Struct, kw_only=True, metaclass=_CopiesDefaults):
    """The base of every typed table. `__post_init__` may raise ValueError for a rule across keys."""


_T = TypeVar("_T", bound=Table)


@dataclass(frozen=True)
class Key:
    """A place in a file, for error messages."""

    file: str = ""
    path: str = ""

    def __truediv__(self, part: str | int) -> "Key":
        return Key(self.file, f"{self.path}.{part}" if self.path else str(part))

    def error(self, reason: str) -> InputError:
        return InputError(": ".join(part for part in (self.file, self.path, reason) if part))


@dataclass(frozen=True)
class Tidy:
    """In `Annotated`: a function that checks a value (raising ValueError) and returns its final form."""

    function: Callable[[Any], Any]


def _normalised(values: tuple[float, ...]) -> tuple[float, ...]:
    length = math.hypot(*values)
    if length < 1e-6:
        raise ValueError("has no length, so it gives no direction")
    # Leaving a unit vector alone keeps a reloaded log bit for bit the same.
    return values if abs(length - 1) < 1e-15 else tuple(value / length for value in values)


def _rotation(values: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.hypot(*values) - 1) > 0.1:
        raise ValueError(f"has length {math.hypot(*values):.3g}, but a quaternion (x, y, z, w) has length 1")
    return _normalised(values)


def _per_axis(value: object) -> tuple[float, ...]:
    values = value if isinstance(value, tuple) else (value,) * 3
    if min(values) < 0:
        raise ValueError("cannot be negative")
    return values


Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Word = Annotated[str, Tidy(str.lower)]
"""A name whose letter case does not count."""
Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]
Direction = Annotated[Vector, Tidy(_normalised)]
Quaternion = Annotated[tuple[float, float, float, float], Tidy(_rotation)]
# Not `NonNegative | Vector`: msgspec 0.23 crashes on a union of a constrained number and a fixed tuple.
PerAxis = Annotated[float | Vector, Tidy(_per_axis)]
"""One number for all three axes, or three. It always loads as three."""

NO_ROTATION = (0.0, 0.0, 0.0, 1.0)
NOWHERE = Key()
_MAX_MAGNITUDE = 1e30


def parse(kind: type[_T], table: object, key: Key = NOWHERE, also: Iterable[str] = ()) -> _T:
    """Checks a table against `kind`. Keys in `also` are the caller's, and are passed over."""
    fields, others = _fields(kind), set(also)
    values: dict[str, Any] = {}
    given_as: dict[str, str] = {}
    for name, raw in lowered(table, key).items():
        if name in others:
            continue
        if name not in fields:
            raise (key / name).error(_unknown(name, fields, others))
        field, factor = fields[name]
        if field.name in given_as:
            raise (key / name).error(f"is given twice: '{given_as[field.name]}' is the same quantity")
        given_as[field.name] = name
        if _is_array(field.type):
            values[field.name] = _array(field, raw, factor, key / name)
        else:
            values[field.name] = _value(field.type, raw, factor, key / name)
    for field, _ in fields.values():
        if field.required and field.name not in values:
            raise (key / field.name).error("is missing")
    try:
        return kind(**values)
    except ValueError as error:
        raise key.error(str(error)) from None


def lowered(table: object, key: Key = NOWHERE) -> dict[str, Any]:
    """A table with its keys in lower case."""
    if not isinstance(table, Mapping):
        raise key.error(f"must be a table of keys, not {_shown(table)}")
    result = {}
    for name, value in table.items():
        if str(name).lower() in result:
            raise (key / name).error("is given twice, in different letter case")
        result[str(name).lower()] = value
    return result


def merged(base: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, Any]:
    """`base` with `changes` laid over it; a change replaces its quantity in whatever unit `base` has it."""
    replaced = {spelling for name in changes for spelling in spellings(str(name).lower())}
    return {name: value for name, value in base.items() if name.lower() not in replaced} | dict(changes)


def dump(value: object) -> Any:
    """Plain data that `parse` reads back unchanged. Keys that are unset or unlimited are left out."""
    if isinstance(value, Table):
        value = msgspec.structs.asdict(value)
    if isinstance(value, Mapping):
        plain = {name: dump(item) for name, item in value.items()}
        return {name: item for name, item in plain.items() if item is not None and item != math.inf}
    if hasattr(value, "tolist"):
        return value.tolist()
    return [dump(item) for item in value] if isinstance(value, tuple | list) else value


@cache
def _fields(kind: type[Table]) -> dict[str, tuple[msgspec.structs.FieldInfo, float]]:
    fields = msgspec.structs.fields(kind)
    by_any_unit = {name.lower(): (f, factor) for f in fields for name, factor in spellings(f.name).items()}
    return by_any_unit | {field.name.lower(): (field, 1.0) for field in fields}


def _unknown(name: str, fields: Mapping[str, object], others: set[str]) -> str:
    stems = {name, split_unit(name)[0], name.rpartition("_")[0]}
    in_other_units = [known for known in fields if split_unit(known)[1] and split_unit(known)[0] in stems]
    hint = suggestion(name, in_other_units or {*fields, *others})
    if in_other_units:
        return f"has a wrong or missing unit; {hint} (known: {', '.join(sorted(in_other_units))})"
    return f"is not a known key; {hint}"


def _is_array(hint: object) -> bool:
    if "numpy" not in sys.modules:
        return False
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

    bare = _unwrap(hint)[0]
    origin = get_origin(bare) or bare
    return bare == ArrayLike or origin is np.ndarray or origin is NDArray


def _array(field: msgspec.structs.FieldInfo, raw: object, factor: float, key: Key) -> "NDArray[Any]":
    """Floats, in the shape of the default if there is one."""
    import numpy as np

    scaled = _scaled(raw, factor, key)
    items = np.array(scaled, object)
    if not all(type(item) in (int, float) for item in items.flat):
        raise key.error(f"cannot be {_shown(raw)}: expected numbers, in rows of one length")
    if callable(field.default_factory) and (shape := np.shape(field.default_factory())) not in (
        items.shape,
        (0,),
    ):
        raise key.error(f"has the shape {items.shape}, but needs {shape}")
    return items.astype(float)


def _value(hint: object, raw: object, factor: float, key: Key) -> Any:
    bare, tidies = _unwrap(hint)
    arguments = get_args(bare)
    if isinstance(bare, type) and issubclass(bare, Table):
        return parse(bare, raw, key)
    if arguments[1:] == (...,) and isinstance(arguments[0], type) and issubclass(arguments[0], Table):
        items = raw if isinstance(raw, list | tuple) else [raw]
        return tuple(parse(arguments[0], item, key / index) for index, item in enumerate(items))
    if arguments == (Word, ...) and isinstance(raw, list | tuple):
        return tuple(_value(Word, item, factor, key / index) for index, item in enumerate(raw))
    if get_origin(bare) is Literal:
        choice = raw.lower() if isinstance(raw, str) else raw
        if choice not in arguments:
            raise key.error(f"cannot be {_shown(raw)}; {suggestion(str(raw), map(str, arguments))}")
        return choice
    if bare is int and isinstance(raw, float) and raw.is_integer():
        raw = int(raw)
    scaled = _scaled(raw, factor, key)
    try:
        value = msgspec.convert(scaled, hint)
        for tidy in tidies:
            value = tidy.function(value)
    except msgspec.ValidationError as error:
        reason = str(error).replace("`", "").replace(" - at $", " at ").replace("Expected", "expected")
        raise key.error(f"cannot be {_shown(raw)}: {reason}") from None
    except ValueError as error:
        raise key.error(str(error)) from None
    if isinstance(value, int) and abs(value) >= 2**63:
        raise key.error(f"cannot be {value:.3g}: a whole number must fit in 64 bits")
    return value


def _unwrap(hint: object) -> tuple[Any, list[Tidy]]:
    """A type without its `Annotated` and `| None`."""
    arguments = get_args(hint)
    if get_origin(hint) is Annotated:
        bare, tidies = _unwrap(arguments[0])
        return bare, tidies + [extra for extra in arguments[1:] if isinstance(extra, Tidy)]
    if get_origin(hint) in (Union, types.UnionType) and arguments[1:] == (type(None),):
        return _unwrap(arguments[0])
    return hint, []


def _scaled(raw: object, factor: float, key: Key) -> Any:
    if hasattr(raw, "tolist"):  # From numpy, in a script.
        raw = raw.tolist()
    if isinstance(raw, list | tuple):
        return [_scaled(item, factor, key) for item in raw]
    if raw is None:
        raise key.error("has no value")
    if isinstance(raw, bool) or not isinstance(raw, int | float):
        return raw
    if not abs(raw) < _MAX_MAGNITUDE:
        raise key.error(f"must be a finite number below {_MAX_MAGNITUDE:g}, not {_shown(raw)}")
    return raw if factor == 1.0 else raw * factor


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
