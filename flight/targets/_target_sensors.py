"""What the tasks that follow a target share: finding its sensors, and the attitude at a reading's time."""

import math

import numpy as np

from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import Quat, quat, turned
from airbearing.core.vector import inline, put, vec
from airbearing.drivers.device import Device
from airbearing.drivers.rig import Rig
from airbearing.flight.context import Context

_TRAIL_S = 2.5
_ENTRY = layout(t_s=float, quat=4, rate_rad_s=3)


def line_of_sight_sensors(rig: Rig) -> list[Device]:
    return _with_field(rig, "azimuth_rad", "gives_line_of_sight")


def relative_attitude_sensors(rig: Rig) -> list[Device]:
    return _with_field(rig, "target_quat", "gives_relative_attitude")


def _with_field(rig: Rig, field: str, switch: str) -> list[Device]:
    return [d for d in rig.all_devices if field in (d.READING.names or ()) and getattr(d, switch, True)]


def inputs_of(context: Context, sensor: Device) -> tuple[Record, Record]:
    """A sensor's last good reading, and its watch."""
    index = context.rig.index_of(sensor)
    return context.readings[sensor.KIND][index], context.watches[sensor.KIND][index]


def sample_period_s(rig: Rig, sensor: Device) -> float:
    return 1.0 / rig.reading_rate_hz(sensor)


def new_trail(rig: Rig) -> Records:
    """A ring of the body's recent attitudes, for `extend` and `attitude_at`."""
    trail = np.zeros(math.ceil(_TRAIL_S * rig.rate_hz) + 3, _ENTRY)
    trail["t_s"] = -math.inf
    return trail


@inline
def _slot(trail: Records, t_s: float, period_s: float) -> Record:
    return trail[round(t_s / period_s) % len(trail)]


@inline
def extend(trail: Records, state: Record, period_s: float) -> None:
    entry = _slot(trail, state.t_s, period_s)
    entry.t_s = state.t_s
    put(entry.quat, quat(state.quat))
    put(entry.rate_rad_s, vec(state.rate_rad_s))


@inline
def attitude_at(trail: Records, state: Record, period_s: float, t_s: float) -> Quat:
    """From the nearest tick; if that was missed or is too long ago, from the present one."""
    entry = _slot(trail, t_s, period_s)
    if abs(t_s - entry.t_s) > period_s:
        entry = _slot(trail, state.t_s, period_s)
    return turned(quat(entry.quat), vec(entry.rate_rad_s) * (t_s - entry.t_s))
