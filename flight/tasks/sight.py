"""Turns each line-of-sight sensor's angles into a direction and its rate, in lab axes.

A reading is paired with the attitude at the time it was taken, so the body's own motion never passes through
the filter. The filter is a critically damped α-β tracker: with θ = exp(−bandwidth · Δt), it takes
α = 1 − θ² of a residual into the direction and β = (1 − θ)² of it, over Δt, into the rate.
"""

import math

from drivers.device import Device
from drivers.kernels import bind, kernel
from drivers.records import Record, Records, layout, new_record
from drivers.rotation import from_rotvec, quat, rotate, turn_between
from drivers.tables import NO_ROTATION, Positive, Table
from drivers.vector import ZERO, Vec, dot, inline, norm, put, unit, vec
from flight.context import Context, UnsuitableError
from flight.parts import Task
from flight.tasks._target_sensors import (
    attitude_at,
    extend,
    inputs_of,
    line_of_sight_sensors,
    new_trail,
    sample_period_s,
)

_FORGET_S = 30.0

_LINE = layout(
    seen=bool,  # Whether the target is in view.
    age_s=float,  # Of the last reading.
    direction_lab=3,
    rate_lab_rad_s=3,
    measured_lab=3,  # The last reading, unfiltered.
)
_FILTER = layout(
    period_s=float,
    patience_s=float,
    mount_quat=4,
    bandwidth_rad_s=float,
    jump_rad=float,
    readings=int,
    taken_s=float,
    arrived_s=float,
    direction_lab=3,  # When the last reading was taken.
)


class _Settings(Table):
    bandwidth_rad_s: Positive | None = None
    jump_rad: Positive = math.radians(5)
    """A reading this far from where the target should be is of a new target, and restarts the filter."""


class Sight(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig, settings = context.rig, context.settings("sight", _Settings)
        self.sensors = line_of_sight_sensors(rig)
        if not self.sensors:
            raise UnsuitableError("the rig has no line-of-sight sensor or camera")
        self.lines = context.frame.records("/sight", _LINE, [sensor.name for sensor in self.sensors])
        self._filters = []
        for sensor, line in zip(self.sensors, self.lines, strict=True):
            sample_s = sample_period_s(rig, sensor)
            filter_ = new_record(
                _FILTER,
                period_s=context.period_s,
                patience_s=max(3 * sample_s, 0.1),
                mount_quat=getattr(sensor, "mount_quat", NO_ROTATION),
                bandwidth_rad_s=settings.bandwidth_rad_s or min(5.0, 0.2 / sample_s),
                jump_rad=settings.jump_rad,
            )
            inputs = inputs_of(context, sensor)
            self._filters.append(bind(_observe, context.state, line, filter_, new_trail(rig), *inputs))
        self.observe = self._observe

    def can_do_without(self, device: Device) -> bool | None:
        return True if any(device is sensor for sensor in self.sensors) else None

    def _observe(self) -> None:
        for observe in self._filters:
            observe()


@inline
def _moved(direction: Vec, turn_rad: Vec) -> Vec:
    return unit(rotate(from_rotvec(turn_rad), direction))


@inline
def _take(line: Record, filter_: Record, measured_lab: Vec, taken_s: float) -> None:
    since_s, rate_rad_s = taken_s - filter_.taken_s, vec(line.rate_lab_rad_s)
    expected_lab = _moved(vec(filter_.direction_lab), rate_rad_s * since_s)
    residual_rad = turn_between(expected_lab, measured_lab)
    if filter_.readings == 0 or not 0.0 < since_s < _FORGET_S or norm(residual_rad) > filter_.jump_rad:
        filter_.readings, direction_lab, rate_rad_s = 1, measured_lab, ZERO
    else:
        filter_.readings += 1
        kept = math.exp(-filter_.bandwidth_rad_s * since_s)
        direction_lab = _moved(expected_lab, residual_rad * max(1.0 - kept**2, 1.0 / filter_.readings))
        rate_rad_s = rate_rad_s + residual_rad * ((1.0 - kept) ** 2 / since_s)
    filter_.taken_s = taken_s
    put(filter_.direction_lab, direction_lab)
    put(line.rate_lab_rad_s, rate_rad_s - direction_lab * dot(direction_lab, rate_rad_s))
    put(line.measured_lab, measured_lab)


@kernel
def _observe(
    state: Record, line: Record, filter_: Record, trail: Records, reading: Record, watch: Record
) -> None:
    if not state.attitude_known:
        return
    extend(trail, state, filter_.period_s)
    if watch.fresh:
        taken_s, filter_.arrived_s = reading.t_ns * 1e-9, state.t_s
        ray = unit(Vec(1.0, math.tan(reading.azimuth_rad), math.tan(reading.elevation_rad)))
        attitude = attitude_at(trail, state, filter_.period_s, taken_s)
        _take(line, filter_, rotate(attitude, rotate(quat(filter_.mount_quat), ray)), taken_s)
    line.age_s = state.t_s - filter_.taken_s
    line.seen = filter_.readings > 0 and reading.valid and state.t_s - filter_.arrived_s <= filter_.patience_s
    put(line.direction_lab, _moved(vec(filter_.direction_lab), vec(line.rate_lab_rad_s) * line.age_s))
