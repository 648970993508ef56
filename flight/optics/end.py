"""One end of the beam's path as a telescope sees it: searched for, followed, or coasted through a gap.

Each picture is paired with the attitude and the axes' angles at its exposure, so that their own motion never
passes through the filter. Directions are in the lab's axes; for the laser source, in those of its base.
"""

import math
from typing import TYPE_CHECKING

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.rotation import Quat, compose, quat, rotate, turn_between
from airbearing.core.vector import X_AXIS, Vec, inline, norm, put, unit, vec
from airbearing.drivers.devices._servo import Servo
from airbearing.drivers.devices.stage import stage_turn
from airbearing.flight.context import Context
from airbearing.flight.optics.axis import Axis, angle_at
from airbearing.flight.targets._line_filter import default_bandwidth_rad_s, new_line_filter, predicted, take
from airbearing.flight.targets._target_sensors import (
    attitude_at,
    extend,
    inputs_of,
    new_trail,
    sample_period_s,
)

if TYPE_CHECKING:
    from airbearing.drivers.devices.camera import Camera

PHASES = ("searching", "following", "coasting")
SEARCHING, FOLLOWING, COASTING = range(3)
_JUMP_RAD = math.radians(2)

_END = layout(
    on_platform=bool,
    position_m=3,  # Of the camera, from the line that the beam takes.
    mount_quat=4,
    period_s=float,
    patience_s=float,
    coast_s=float,
    arrived_s=float,
    phase=int,
    direction=3,
    rate_rad_s=3,
    acceleration_rad_s2=3,
    error_rad=float,  # Between that direction and the boresight.
)


class End:
    def __init__(self, context: Context, camera: "Camera", axes: list[Axis]) -> None:
        """`axes` turn the camera: first in azimuth, then in elevation."""
        self.camera, sample_s = camera, sample_period_s(context.rig, camera)
        on_platform = camera.on != "stages"
        self.record = new_record(
            _END,
            on_platform=on_platform,
            position_m=0.0 if on_platform else camera.position_m,
            mount_quat=camera.mount_quat,
            period_s=context.period_s,
            patience_s=max(3 * sample_s, 0.1),
        )
        self._filter = new_line_filter(default_bandwidth_rad_s(sample_s, camera.noise_rad), _JUMP_RAD)
        reading, watch = inputs_of(context, camera)
        self.watches = {camera.name: watch} | {axis.device.name: axis.watch for axis in axes}
        angles = [axis.reading for axis in axes] + [new_record(Servo.READING)] * (2 - len(axes))
        trail = new_trail(context.rig)
        self.look = bind(_look, self.record, self._filter, context.state, trail, reading, watch, *angles)
        """Brings the record up to date, and says whether its phase has changed."""

    def restart(self) -> None:
        self.record["arrived_s"], self.record["phase"], self._filter["readings"] = -math.inf, SEARCHING, 0


@inline
def _carrier_at(
    end: Record, state: Record, trail: Records, azimuth: Record, elevation: Record, t_s: float
) -> Quat:
    turn = stage_turn(angle_at(azimuth, t_s), angle_at(elevation, t_s))
    return compose(attitude_at(trail, state, end.period_s, t_s), turn) if end.on_platform else turn


@kernel
def _look(
    end: Record,
    filter_: Record,
    state: Record,
    trail: Records,
    reading: Record,
    watch: Record,
    azimuth: Record,
    elevation: Record,
) -> bool:
    extend(trail, state, end.period_s)
    mount, before = quat(end.mount_quat), end.phase
    if watch.fresh:
        taken_s, end.arrived_s = reading.t_ns * 1e-9, state.t_s
        ray = rotate(mount, unit(Vec(1.0, math.tan(reading.azimuth_rad), math.tan(reading.elevation_rad))))
        if reading.range_m > 0.0:
            ray = unit(vec(end.position_m) + ray * reading.range_m)
        take(filter_, rotate(_carrier_at(end, state, trail, azimuth, elevation, taken_s), ray), taken_s)
    unseen_s = state.t_s - end.arrived_s
    if reading.valid and unseen_s <= end.patience_s:
        end.phase = FOLLOWING
    elif unseen_s <= end.patience_s + end.coast_s:
        end.phase = COASTING
    else:
        end.phase, filter_.readings = SEARCHING, 0
    direction, rate_rad_s, acceleration_rad_s2 = predicted(filter_, state.t_s)
    put(end.acceleration_rad_s2, acceleration_rad_s2)
    put(end.direction, direction)
    put(end.rate_rad_s, rate_rad_s)
    # The laser leaves along the stages' own +x, however its camera is mounted.
    boresight = rotate(mount, X_AXIS) if end.on_platform else X_AXIS
    boresight = rotate(_carrier_at(end, state, trail, azimuth, elevation, state.t_s), boresight)
    end.error_rad = norm(turn_between(boresight, direction))
    return bool(end.phase != before)
