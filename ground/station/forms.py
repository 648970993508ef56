"""Forms from the declarations of commands and gains, in the units that people think in."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from msgspec import Struct

from airbearing.core.errors import InputError
from airbearing.core.overrides import parse_assignment
from airbearing.core.units import for_people, spellings

_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


class Field(Struct):
    key: str
    """The spelling that goes with `unit`, such as yaw_deg for yaw_rad."""
    label: str
    unit: str
    kind: Literal["value", "text", "choice"]
    required: bool
    shown: str
    """The default, or the present value."""
    hint: str
    choices: list[str]


def fields_of(
    schema: Mapping[str, Any], choices: Mapping[str, Sequence[str]], present: Mapping[str, Any] | None = None
) -> list[Field]:
    """`choices` has the names that a field may hold, where only the rig knows them."""
    fields = []
    for name, declared in schema.get("properties", {}).items():
        forms = [form for form in declared.get("anyOf", [declared]) if form.get("type") != "null"]
        stem, unit, factor = for_people(name)
        key = next(other for other, size in spellings(name).items() if math.isclose(size * factor, 1))
        listed = [str(choice) for choice in forms[0].get("enum") or choices.get(name, ())]
        if forms[0].get("type") == "boolean":
            listed = ["true", "false"]
        kind = "choice" if listed else "text" if all(f.get("type") == "string" for f in forms) else "value"
        shown = _shown((present or {}).get(name, declared.get("default")), factor)
        hint = " or ".join(filter(None, (_hint(form, factor) for form in forms)))
        required = name in schema.get("required", ())
        fields.append(Field(key, stem.replace("_", " "), unit, kind, required, shown, hint, listed))  # type: ignore[arg-type]
    return sorted(fields, key=lambda field: field.key.endswith("quat"))


def arguments_from(fields: Sequence[Field], typed: Mapping[str, str]) -> dict[str, Any]:
    """What was typed, as arguments. Empty fields are left out, and the flight loop checks the rest."""
    kinds = {field.key: field.kind for field in fields}
    if unknown := typed.keys() - kinds.keys():
        raise InputError(f"the form has no field '{min(unknown)}' any more")
    return {
        key: text if kinds[key] == "text" else _value(key, text)
        for key, text in typed.items()
        if text.strip()
    }


def _value(key: str, text: str) -> Any:
    words = re.split(r"\s*,\s*|\s+", text.strip().strip("[]").strip().replace("−", "-"))
    try:
        numbers = [int(word) if re.fullmatch(r"-?\d{1,15}", word) else float(word) for word in words]
    except ValueError:
        return parse_assignment(f"{key}={text}")[1]
    return numbers if len(numbers) > 1 or "[" in text else numbers[0]


def _shown(value: object, factor: float) -> str:
    if isinstance(value, list | tuple):
        items = [_shown(item, factor) for item in value]
        is_matrix = any(isinstance(item, list | tuple) for item in value)
        return f"[[{'], ['.join(items)}]]" if is_matrix else ", ".join(items)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value * factor:.4g}" if math.isfinite(value) else ""
    return value if isinstance(value, str) else ""


def _hint(form: Mapping[str, Any], factor: float) -> str:
    if form.get("type") == "array":
        return f"{form.get('minItems', 'several')} numbers"
    if form.get("type") == "object":
        return "{ key = value }"
    bounds = [f"{sign} {form[name] * factor:.4g}" for name, sign in _BOUNDS.items() if name in form]
    return ", ".join(bounds) or ("a number" if form.get("type") in ("number", "integer") else "")
