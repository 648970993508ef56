"""Turns each line-of-sight sensor's angles into a direction and its motion, in lab axes.

A reading is paired with the attitude at the time it was taken, so the body's own motion never passes through
the filter.
"""

import math

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, records_from
from airbearing.core.rotation import quat, rotate
from airbearing.core.tables import Positive, Table
from airbearing.core.vector import Vec, put, unit, vec
from airbearing.drivers.device import Device
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.targets._line_filter import default_bandwidth_rad_s, new_line_filter, predicted, take
from airbearing.flight.targets._target_sensors import (
    attitude_at,
    extend,
    inputs_of,
    line_of_sight_sensors,
    new_trail,
    sample_period_s,
)

_LINE = layout(
    seen=bool,  # Whether the target is in view.
    age_s=float,  # Of the last reading.
    direction_lab=3,
    rate_lab_rad_s=3,
    acceleration_lab_rad_s2=3,
    measured_lab=3,  # The last reading, unfiltered.
)
_SETUP = layout(mount_quat=4, noise_rad=float, period_s=float, patience_s=float, arrived_s=float)


class _Settings(Table):
    bandwidth_rad_s: Positive | None = None
    """Of the filter. By default it follows the sensor's rate and noise."""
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
        setups = records_from(_SETUP, self.sensors)
        self._steps = []
        for sensor, line, setup in zip(self.sensors, self.lines, setups, strict=True):
            sample_s = sample_period_s(rig, sensor)
            setup["period_s"], setup["patience_s"] = context.period_s, max(3 * sample_s, 0.1)
            bandwidth_rad_s = settings.bandwidth_rad_s or default_bandwidth_rad_s(
                sample_s, setup["noise_rad"]
            )
            filter_, inputs = new_line_filter(bandwidth_rad_s, settings.jump_rad), inputs_of(context, sensor)
            self._steps.append(bind(_observe, context.state, line, setup, filter_, new_trail(rig), *inputs))
        self.observe = self._observe

    def can_do_without(self, device: Device) -> bool | None:
        return True if any(device is sensor for sensor in self.sensors) else None

    def _observe(self) -> None:
        for step in self._steps:
            step()


@kernel
def _observe(
    state: Record,
    line: Record,
    setup: Record,
    filter_: Record,
    trail: Records,
    reading: Record,
    watch: Record,
) -> None:
    if not state.attitude_known:
        return
    extend(trail, state, setup.period_s)
    # The first reading may have come while the attitude was not known yet.
    if watch.fresh or (filter_.readings == 0 and watch.usable and reading.valid):
        taken_s, setup.arrived_s = reading.t_ns * 1e-9, state.t_s
        ray = unit(Vec(1.0, math.tan(reading.azimuth_rad), math.tan(reading.elevation_rad)))
        attitude = attitude_at(trail, state, setup.period_s, taken_s)
        put(line.measured_lab, rotate(attitude, rotate(quat(setup.mount_quat), ray)))
        take(filter_, vec(line.measured_lab), taken_s)
    line.age_s = state.t_s - filter_.taken_s
    line.seen = filter_.readings > 0 and reading.valid and state.t_s - setup.arrived_s <= setup.patience_s
    direction, rate_rad_s, acceleration_rad_s2 = predicted(filter_, state.t_s)
    put(line.direction_lab, direction)
    put(line.rate_lab_rad_s, rate_rad_s)
    put(line.acceleration_lab_rad_s2, acceleration_rad_s2)
