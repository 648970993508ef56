"""The axis that is pointed, and references that point it."""

import math

from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import compose, from_rotvec, normalised, quat, rotate, turn_between, unrotate
from airbearing.core.tables import NO_ROTATION
from airbearing.core.vector import X_AXIS, Y_AXIS, Z_AXIS, Vec, clamp, cross, dot, inline
from airbearing.flight.context import Context
from airbearing.flight.guidance._reference import set_reference
from airbearing.flight.targets._target_sensors import line_of_sight_sensors

TILT_SHARE = 0.9
"""Of the tilt limit, for following a target. The rest is for the law's overshoot."""
_LEAST_FLATNESS = 0.0025
"""Within 3° of the zenith, the heading's rate is no longer followed in full."""


class Boresight:
    """The +x axis of the sensor that was last tracked with: at first the rig's first, or else the body's."""

    def __init__(self, context: Context) -> None:
        rig = context.rig
        sensors = line_of_sight_sensors(rig)
        self.record = new_record(
            layout(mount_quat=4, max_tilt_rad=float),
            mount_quat=getattr(sensors[0], "mount_quat", NO_ROTATION) if sensors else NO_ROTATION,
            max_tilt_rad=0.0 if rig.body.bearing == "yaw" else TILT_SHARE * rig.tilt_limit_rad,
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
def aim(state: Record, boresight: Record, direction: Vec, rate: Vec, acceleration: Vec, level: bool) -> None:
    """From a motion in lab axes: the reference with least tilt if `level`, else that nearest the last one."""
    axis = axis_of(boresight)
    if level:
        (own_heading_rad, own_height_rad), (heading_rad, height_rad) = bearing_of(axis), bearing_of(direction)
        tilt_rad = clamp(height_rad - own_height_rad, boresight.max_tilt_rad)
        q = compose(from_rotvec(Z_AXIS * heading_rad), from_rotvec(Y_AXIS * -tilt_rad))
        q = compose(q, from_rotvec(Z_AXIS * -own_heading_rad))
        tilting = abs(tilt_rad) < boresight.max_tilt_rad
        rate, acceleration = _levelled(rate, direction, tilting), _levelled(acceleration, direction, tilting)
    else:
        last = quat(state.reference_quat)
        q = normalised(compose(from_rotvec(turn_between(rotate(last, axis), direction)), last))
    set_reference(state, q, unrotate(q, rate), unrotate(q, acceleration))


@inline
def _levelled(turn: Vec, direction: Vec, tilting: bool) -> Vec:
    """The turn about the vertical and a level axis that moves `direction` as `turn` does."""
    across = cross(Z_AXIS, direction)
    flatness = max(dot(across, across), _LEAST_FLATNESS)
    about_vertical = Z_AXIS * (dot(cross(turn, direction), across) / flatness)
    return about_vertical + across * (dot(turn, across) / flatness) if tilting else about_vertical
