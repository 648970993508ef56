"""The axis that is pointed, and references that point it."""

import math

from drivers.records import Record, layout, new_record
from drivers.rotation import Quat, compose, from_rotvec, normalised, quat, rotate, turn_between, unrotate
from drivers.tables import NO_ROTATION
from drivers.vector import X_AXIS, Y_AXIS, Z_AXIS, ZERO, Vec, clamp, cross, inline
from flight.context import Context
from flight.guidance._reference import set_reference
from flight.tasks._target_sensors import line_of_sight_sensors

_TILT_SHARE = 0.9
"""Of the tilt limit. The rest is for the law's overshoot."""


class Boresight:
    """The +x axis of the sensor that was last tracked with: at first the rig's first, or else the body's."""

    def __init__(self, context: Context) -> None:
        rig = context.rig
        sensors = line_of_sight_sensors(rig)
        self.record = new_record(
            layout(mount_quat=4, max_tilt_rad=float),
            mount_quat=getattr(sensors[0], "mount_quat", NO_ROTATION) if sensors else NO_ROTATION,
            max_tilt_rad=0.0 if rig.body.bearing == "yaw" else _TILT_SHARE * rig.tilt_limit_rad,
        )


@inline
def axis_of(boresight: Record) -> Vec:
    """In body axes."""
    return rotate(quat(boresight["mount_quat"]), X_AXIS)


@inline
def bearing_of(direction: Vec) -> tuple[float, float]:
    """The turn about z from +x, and the height above the x-y plane."""
    return math.atan2(direction.y, direction.x), math.atan2(direction.z, math.hypot(direction.x, direction.y))


@inline
def aim(state: Record, boresight: Record, direction_lab: Vec, rate_lab_rad_s: Vec, level: bool) -> None:
    """Sets the reference with the least tilt if `level`, and else with the least turn from the last one."""
    axis = axis_of(boresight)
    if level:
        q, rate_lab_rad_s = _levelled(axis, direction_lab, rate_lab_rad_s, boresight.max_tilt_rad)
    else:
        last = quat(state.reference_quat)
        q = normalised(compose(from_rotvec(turn_between(rotate(last, axis), direction_lab)), last))
    set_reference(state, q, unrotate(q, rate_lab_rad_s), ZERO)


@inline
def _levelled(axis: Vec, direction: Vec, rate_rad_s: Vec, max_tilt_rad: float) -> tuple[Quat, Vec]:
    (own_heading_rad, own_height_rad), (heading_rad, height_rad) = bearing_of(axis), bearing_of(direction)
    heading, tilt_rad = from_rotvec(Z_AXIS * heading_rad), clamp(height_rad - own_height_rad, max_tilt_rad)
    q = compose(compose(heading, from_rotvec(Y_AXIS * -tilt_rad)), from_rotvec(Z_AXIS * -own_heading_rad))
    velocity, flat = cross(rate_rad_s, direction), max(math.cos(height_rad), 0.05)
    climb_rad_s = velocity.z / flat if abs(tilt_rad) < max_tilt_rad else 0.0
    return q, Z_AXIS * (cross(direction, velocity).z / flat**2) - rotate(heading, Y_AXIS) * climb_rad_s
