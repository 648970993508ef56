"""A trajectory as the user gives it: the rows of a CSV file, or samples of a Python function."""

import math
from collections.abc import Callable, Mapping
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
_AXES = {
    name: "xyz" if form == "quat" else ("zyx" if form == "angles" else "xyz")[at]
    for form, names in _FORMS.items()
    for at, name in enumerate(names)
}
_WRAP_RAD, _SMALL_STEP_RAD = math.radians(270), math.radians(45)
_CLOSE_S, _LONGEST_GAP_S = 1.0, 5.0


class Samples(NamedTuple):
    t_s: Array
    """From zero, rising."""
    form: Form
    values: Array
    """A row for each time, in SI, with no flips of a quaternion's sign and no wraps of an angle."""
    unused: list[str]
    """The columns that have no effect."""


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
        t_s = columns["t_s"] - columns["t_s"][0]
        samples = _samples(t_s, sheet.columns, lambda row: f"line {sheet.lines[row]}")
        return samples._replace(unused=samples.unused + sheet.passed_over)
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
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return _samples(t_s, columns, lambda row: f"{t_s[row]:g} s")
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


def _samples(t_s: Array, given: Mapping[str, Array], place: Callable[[int], str]) -> Samples:
    columns = _in_si(given)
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
        values /= np.linalg.norm(values, axis=1, keepdims=True)
        values[1:] *= np.cumprod(np.where((values[1:] * values[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
    elif form == "angles":
        values = np.column_stack([_unwrapped(t_s, angles_rad, place) for angles_rad in values.T])
    return Samples(t_s, form, values, _unused(given, form))


def _unused(given: Mapping[str, Array], form: Form) -> list[str]:
    """Another form may restate the motion, as a recording's rates do, but cannot add an axis to it."""
    names = {title: _COLUMNS[title][0] for title in given if _COLUMNS[title][0] != "t_s"}
    unused = [title for title, name in names.items() if name not in _FORMS[form]]
    flown = {axis for name in names.values() if name in _FORMS[form] for axis in _AXES[name]}
    restated = {_AXES[names[title]] for title in unused}
    for title in unused:
        if _AXES[names[title]] not in flown and given[title].any() and not flown <= restated:
            used = next(other for other in names if other not in unused)
            raise ValueError(f"{title} would have no effect beside {used}; give every axis in one form")
    return unused


def _unwrapped(t_s: Array, angles_rad: Array, place: Callable[[int], str]) -> Array:
    """A step of nearly a turn is a wrap if it is too quick to fly, or the motion goes on as it was.

    Otherwise it may be a sweep, and a wrong guess would take the platform round the back.
    """
    steps_rad, steps_s = np.diff(angles_rad), np.diff(t_s)
    whole_turn_rad = math.tau + np.where(steps_s < 0.5 * _CLOSE_S, 1e-9, -1e-9)
    large = (np.abs(steps_rad) > _WRAP_RAD + 1e-9) & (np.abs(steps_rad) < whole_turn_rad)
    turns_rad = math.tau * np.sign(steps_rad) * large
    rates_rad_s = (steps_rad - turns_rad) / steps_s
    beside = np.pad(np.where(large, np.nan, rates_rad_s), 1, constant_values=np.nan)
    like = [np.abs(rates_rad_s - rate) <= 0.5 * np.abs(rate) for rate in (beside[:-2], beside[2:])]
    dropout = (steps_s <= _LONGEST_GAP_S) & (np.median(steps_s) < 0.5 * _CLOSE_S)
    goes_on = (np.abs(steps_rad - turns_rad) <= _SMALL_STEP_RAD + 1e-9) & (like[0] | like[1] | dropout)
    for row in np.flatnonzero(large & ~goes_on & (steps_s > _CLOSE_S + 1e-9)).tolist():
        start, end, short = np.degrees([*angles_rad[row : row + 2], angles_rad[row + 1] - turns_rad[row]])
        raise ValueError(
            f"{place(row + 1)}: from {start:g}° to {end:g}° may be a sweep or a wrap; "
            f"add a row between them to sweep, or write {short:g}° to go the short way"
        )
    return np.asarray(angles_rad - np.concatenate([[0.0], np.cumsum(turns_rad)]))
