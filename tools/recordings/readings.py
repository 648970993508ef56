"""A recording's columns as each device's readings, in SI, at the times of its rows."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from airbearing.core.errors import InputError
from airbearing.core.records import Records
from airbearing.core.rotation import Quat, compose
from airbearing.core.vector import Array
from airbearing.drivers.bus import NEVER_NS
from airbearing.drivers.device import Device, Sensor, value_names
from airbearing.drivers.rig import Rig
from airbearing.tools.recordings.cells import Cells
from airbearing.tools.recordings.columns import DATE, EULER, Attitude, ColumnMap, quat_field

_DISORDER_S = 0.5
"""How far a row may lie behind the one before, as when two sensors share a file."""
_DAY_S = 86_400
_HELD_SHARE = 1 / 3
"""If more of a sensor's rows repeat the one before, the logger fills them with its last reading."""
_LONGEST_HOLD_S = 0.2
_MEAN_RATES_WITHIN_S = 0.00499

Fields = dict[str, dict[tuple[int, ...], Array]]
"""A device's columns, by field and place within it."""


class Readings(NamedTuple):
    arrived_s: Array
    records: Records


class Recorded(NamedTuple):
    """Times are from the first row."""

    rows_s: Array
    readings: dict[str, Readings]
    """By the device's name."""
    notes: list[str]


def recorded_in(cells: Cells, rig: Rig, column_map: ColumnMap) -> Recorded:
    times, fields = _values(cells, column_map)
    notes: list[str] = []
    columns = [column for own in fields.values() for parts in own.values() for column in parts.values()]
    rows, rows_s, origin_s = _row_times(cells, times, columns, notes)
    readings = {}
    for device in rig.all_devices:
        if device.name in fields:
            own = {
                name: {at: c[rows] for at, c in parts.items()} for name, parts in fields[device.name].items()
            }
            try:
                values = _whole(device, own, column_map.attitudes.get(device.name, Attitude()))
            except ValueError as error:
                raise InputError(f"{cells.path}: {error}") from None
            if len((found := _readings(device, values, rows_s, origin_s)).records):
                readings[device.name] = found
    return Recorded(rows_s, readings, notes)


def _values(cells: Cells, column_map: ColumnMap) -> tuple[dict[int, Array], dict[str, Fields]]:
    """The parts of the rows' time by column, and each device's fields."""
    placed = column_map.place(cells)
    plain = [index for index, (target, _) in placed.items() if target.field != DATE]
    numbers = dict(zip(plain, cells.numbers(plain), strict=True))
    clocks = [target.field for target, _ in placed.values() if not target.device]
    times: dict[int, Array] = {}
    fields: dict[str, Fields] = defaultdict(lambda: defaultdict(dict))
    for index, (target, entry) in placed.items():
        raw = cells.seconds(index, entry.format) if target.field == DATE else numbers[index]
        if len(clocks) == 1 and not target.device:
            raw = _unwrapped(raw, (_DAY_S,) if target.field == DATE else (2**16, 2**32))
        values = (raw * entry.scale + entry.offset) * target.in_si
        if not target.device:
            times[index] = values
        elif fields[target.device][target.field].setdefault(target.place, values) is not values:
            raise InputError(
                f"{cells.path}: the column '{cells.titles[index]}' holds what another does already"
            )
    if not times or len(cells.lines) < 2:
        raise InputError(f"{cells.path}: needs a column of times, such as t_s, and at least two rows")
    # Whole seconds and their fraction add up, but two clocks do not.
    steps_s = np.diff(list(times.values()))
    if ((steps_s > 0).sum(axis=0) > 1).mean() > 0.5:
        raise InputError(f"{cells.path}: has several columns of times; ignore all but one")
    return times, fields


def _unwrapped(counts: Array, periods: tuple[int, ...]) -> Array:
    """A clock that falls back by nearly one of these periods has only started its count again."""
    known = np.isfinite(counts)
    steps, counts = np.diff(counts[known], prepend=np.nan), counts.copy()
    for period in periods:
        counts[known] += period * np.cumsum((steps < -0.98 * period) & (steps >= -period))
    return counts


def _row_times(
    cells: Cells, times: dict[int, Array], columns: list[Array], notes: list[str]
) -> tuple[NDArray[np.intp], Array, float]:
    """The rows in order of time, their times from the first, and the first's own."""
    timed = np.isfinite(list(times.values())).all(axis=0)
    for row in np.flatnonzero(~timed & np.isfinite(columns).any(axis=0))[:1]:
        raise cells.error(next(iter(times)), row, "a row with readings needs a time")
    rows = np.flatnonzero(timed)
    if len(rows) < 2:
        raise InputError(f"{cells.path}: needs at least two rows")
    rows_s = np.sum([part[rows] - part[rows[0]] for part in times.values()], axis=0)
    behind_s = np.maximum.accumulate(rows_s) - rows_s
    for at in np.flatnonzero(behind_s > _DISORDER_S)[:1]:
        raise cells.error(
            next(iter(times)), rows[at], "the time goes back; give each recording a file of its own"
        )
    if behind_s.any():
        notes.append(f"{np.count_nonzero(behind_s)} rows were out of order, and have been sorted.")
    order = np.argsort(rows_s, kind="stable")
    rows, rows_s = rows[order], rows_s[order] - rows_s.min()
    if not 0 < rows_s[-1] < 1e8:
        raise InputError(f"{cells.path}: its rows span {rows_s[-1]:.3g} s; check the unit of its times")
    tied = np.diff(rows_s) == 0
    if tied.any() and any((np.abs(np.diff(column[rows])[tied]) > 0).any() for column in columns):
        firsts = np.flatnonzero(np.insert(~tied, 0, True))
        end_s = rows_s[-1] * len(rows) / firsts[-1]
        rows_s = np.interp(np.arange(len(rows)), [*firsts, len(rows)], [*rows_s[firsts], end_s])
        notes.append(f"{tied.sum()} rows have the time of the row before, and have been spread evenly.")
    return rows, rows_s, sum(float(part[rows[0]]) for part in times.values())


def _whole(device: Device, fields: Fields, attitude: Attitude) -> dict[str, Array]:
    """Each field as one array, by row. Raises ValueError if a part of one has no column."""
    turn = quat_field(device)
    if turn and (angles := fields.keys() & set(EULER)):
        if turn in fields or len(angles) < len(EULER):
            raise ValueError(f"{device.name} needs either a quaternion, or all of yaw, pitch and roll")
        by_axis = dict(zip("zyx", (fields.pop(name)[()] for name in EULER), strict=True))
        fields[turn] = _quaternion_parts(by_axis, attitude.order.lower())
    values = {}
    for name, parts in fields.items():
        shape = device.READING[name].shape
        for place in set(np.ndindex(shape)) - parts.keys():
            raise ValueError(f"has no column for {'_'.join([f'{device.name}.{name}', *map(str, place)])}")
        values[name] = np.stack([parts[place] for place in np.ndindex(shape)], axis=1).reshape(-1, *shape)
    names = value_names(device.READING)
    for name in names if device.ROLE == "attitude" else names[:1]:
        if name not in values:
            raise ValueError(f"has no column for {device.name}.{name}")
    if turn:
        values[turn] = _in_the_lab(values[turn], attitude)
    return values


def _quaternion_parts(angles_rad: dict[str, Array], order: str) -> dict[tuple[int, ...], Array]:
    from scipy.spatial.transform import Rotation

    angles = np.column_stack([angles_rad[axis] for axis in order])
    quats = Rotation.from_euler(order.upper(), np.nan_to_num(angles)).as_quat()
    quats[~np.isfinite(angles).all(axis=1)] = np.nan
    return {(at,): part for at, part in enumerate(quats.T)}


def _in_the_lab(quats: Array, attitude: Attitude) -> Array:
    """Motion capture writes zeros for a body that it has lost."""
    lengths = np.linalg.norm(quats, axis=1, keepdims=True)
    quats = quats / np.where(lengths > 0, np.where(np.abs(lengths - 1) > 1e-9, lengths, 1.0), np.nan)
    if attitude.inverse:
        quats = quats * [-1, -1, -1, 1]
    return np.column_stack(compose(Quat(*attitude.lab_quat), Quat(*quats.T)))


def _readings(device: Device, values: dict[str, Array], rows_s: Array, origin_s: float) -> Readings:
    stamps_ns, valid = values.pop("t_ns", None), values.pop("valid", np.ones(len(rows_s)))
    flat = np.column_stack([np.empty((len(rows_s), 0)), *(v.reshape(len(v), -1) for v in values.values())])
    rows = np.flatnonzero(np.isfinite(flat).all(axis=1) & np.isfinite(valid))
    if stamps_ns is None:
        rows = rows[np.diff(rows_s[rows], append=np.inf) > 0]
        if isinstance(device, Sensor) and device.ROLE != "rate" and len(rows) > 1:
            rows = rows[_not_held(flat[rows], rows_s[rows], device.rate_hz)]
        taken_ns = np.rint(1e9 * rows_s[rows]) - device.delay_ns
    else:
        rows = rows[stamps_ns[rows] > NEVER_NS]
        rows = rows[np.diff(stamps_ns[rows], prepend=np.nan) != 0]
        taken_ns = np.rint(stamps_ns[rows] - 1e9 * origin_s)
    records = np.zeros(len(rows), device.READING)
    records["t_ns"], records["valid"] = taken_ns, valid[rows] != 0
    for name, value in values.items():
        records[name] = value[rows]
    if device.KIND == "gyro" and "angle_rad" not in values and len(rows) > 1:
        records["angle_rad"][1:] = _angle_rad(records["rate_rad_s"], np.diff(taken_ns) / 1e9)
    return Readings(rows_s[rows], records)


def _not_held(values: Array, rows_s: Array, rate_hz: float | None) -> NDArray[np.bool_]:
    """A value that stands for longer than the sensor's period has been read again."""
    changed = np.insert(np.diff(values, axis=0).any(axis=1), 0, True)
    if rate_hz is None and (changed.mean() > 1 - _HELD_SHARE or changed.sum() < 2):
        return np.ones(len(values), bool)
    period_s = 1 / rate_hz if rate_hz else min(_LONGEST_HOLD_S, float(np.median(np.diff(rows_s[changed]))))
    held_s = rows_s - np.maximum.accumulate(np.where(changed, rows_s, 0.0))
    row_s = np.median(np.diff(rows_s))
    # A slower sensor's next reading may come a row later than its period says.
    periods = np.floor((held_s - row_s * (period_s > 1.01 * row_s)) / period_s + 1e-6).clip(0)
    return np.asarray(changed | (np.diff(periods, prepend=0) > 0))


def _angle_rad(rates_rad_s: Array, steps_s: Array) -> Array:
    """A gyro's own fast samples are each the mean since the last. A slower log has glimpses of them."""
    are_means = np.median(steps_s) < _MEAN_RATES_WITHIN_S
    by_mean = are_means & (steps_s < 2 * _MEAN_RATES_WITHIN_S)
    means_rad_s = np.where(by_mean[:, None], rates_rad_s[1:], (rates_rad_s[1:] + rates_rad_s[:-1]) / 2)
    return np.asarray(np.cumsum(means_rad_s * steps_s[:, None], axis=0))
