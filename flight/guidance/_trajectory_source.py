"""A trajectory as the user gives it: the rows of a CSV file, or samples of a Python function."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from airbearing.core import plugins
from airbearing.core.errors import InputError, suggestion
from airbearing.core.spreadsheet import read_sheet
from airbearing.core.units import spellings
from airbearing.core.vector import Array

Form = Literal["quat", "angles", "rate", "acceleration"]

_VECTORS: dict[Form, str] = {"rate": "rate_rad_s", "acceleration": "acceleration_rad_s2"}
_FORMS: dict[Form, tuple[str, ...]] = {
    "quat": tuple(f"quat_{axis}" for axis in "xyzw"),
    "angles": ("yaw_rad", "pitch_rad", "roll_rad"),
    "rate": tuple(f"rate_{axis}_rad_s" for axis in "xyz"),
    "acceleration": tuple(f"acceleration_{axis}_rad_s2" for axis in "xyz"),
}
"""In the order of preference, if a file has several."""
_SYNONYMS = {"time_s": "t_s"} | {f"q{bar}{axis}": f"quat_{axis}" for axis in "xyzw" for bar in ("", "_")}
_COLUMNS = {"t_s": ("t_s", 1.0)} | {
    spelling: (_SYNONYMS.get(name, name), factor)
    for name in ("t_s", *(name for names in _FORMS.values() for name in names), *_SYNONYMS)
    for spelling, factor in spellings(name).items()
}
_WHOLE = {"quat": (_FORMS["quat"], 1.0)} | {
    spelling: (_FORMS[form], factor)
    for form, name in _VECTORS.items()
    for spelling, factor in spellings(name).items()
}
"""What a function may return in one piece."""


class Samples(NamedTuple):
    t_s: Array
    """From zero, rising."""
    form: Form
    values: Array
    """A row for each time, in SI."""


def from_csv(path: Path) -> Samples:
    sheet = read_sheet(path, _COLUMNS)
    try:
        columns = _in_si(sheet.columns)
        if "t_s" not in columns:
            raise ValueError("has no column of times, such as t_s")
        if len(sheet.lines) < 2:
            raise ValueError("needs at least two rows of numbers")
        for index in np.flatnonzero(np.diff(columns["t_s"]) <= 0):
            raise ValueError(f"line {sheet.lines[index + 1]}: the time is not after that of the row above")
        return _samples(columns["t_s"] - columns["t_s"][0], columns)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def from_function(reference: str, t_s: Array) -> Samples:
    """The function is called before the run, so it may be slow, and cannot fail in flight."""
    function, rows = plugins.from_file(reference, Path()), list[dict[str, float]]()
    for now_s in t_s.tolist():
        try:
            rows.append(_row(function(now_s)))
            if rows[-1].keys() != rows[0].keys():
                raise ValueError("it returns other keys than it did at first")
        except (Exception, SystemExit) as error:
            raise InputError(f"{reference} fails at {now_s:g} s: {plugins.describe(error)}") from None
    try:
        return _samples(t_s, _in_si({name: np.array([row[name] for row in rows]) for name in rows[0]}))
    except ValueError as error:
        raise InputError(f"{reference}: {error}") from None


def _row(result: Any) -> dict[str, float]:
    if not isinstance(result, Mapping):
        result = {"quat": result.as_quat() if hasattr(result, "as_quat") else result}
    row: dict[str, float] = {}
    for name, value in result.items():
        if name in _WHOLE:
            parts, factor = _WHOLE[name]
            if np.shape(value) != (len(parts),):
                raise ValueError(
                    f"{name} must be {len(parts)} numbers; return a dict such as {{'yaw_deg': 5}}"
                )
            row |= {part: float(number) * factor for part, number in zip(parts, value, strict=True)}
        elif name in _COLUMNS:
            row[name] = float(value)
        else:
            raise ValueError(f"'{name}' is not known; {suggestion(str(name), {*_WHOLE, *_COLUMNS})}")
    return row


def _in_si(given: Mapping[str, Array]) -> dict[str, Array]:
    columns = {}
    for spelling, values in given.items():
        name, factor = _COLUMNS[spelling]
        if name in columns:
            raise ValueError(f"gives {name} twice, the second time as {spelling}")
        columns[name] = values * factor
    return columns


def _samples(t_s: Array, columns: Mapping[str, Array]) -> Samples:
    form = next((form for form, names in _FORMS.items() if columns.keys() & names), None)
    if form is None:
        raise ValueError(
            "gives no motion: it needs quat_x…, yaw_deg…, rate_x_deg_s… or acceleration_x_deg_s2…"
        )
    if form == "quat" and (missing := sorted(set(_FORMS[form]) - columns.keys())):
        raise ValueError(f"lacks {missing[0]}; a quaternion has four parts")
    values = np.column_stack([columns.get(name, np.zeros(len(t_s))) for name in _FORMS[form]])
    for index in np.flatnonzero(~(np.abs(values) < 1e9).all(axis=1)):
        raise ValueError(f"the value at {t_s[index]:g} s is not finite, or is far too large")
    if form == "quat":
        for index in np.flatnonzero(np.abs(np.linalg.norm(values, axis=1) - 1) > 0.1):
            raise ValueError(f"the quaternion at {t_s[index]:g} s does not have length 1")
    return Samples(t_s, form, values)
