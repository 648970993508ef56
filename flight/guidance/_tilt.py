"""An attitude as a heading and a tilt, and how far a manoeuvre should tilt."""

import math

from airbearing.core.rotation import Quat, compose, from_rotvec, turn_between, unrotate
from airbearing.core.vector import Z_AXIS, Vec
from airbearing.drivers.rig import Rig


def heading_and_tilt(q: Quat) -> tuple[Quat, Vec]:
    """The nearest level attitude, and the turn in its axes that leads from it to `q`."""
    tilt_rad = turn_between(unrotate(q, Z_AXIS), Z_AXIS)
    return compose(q, from_rotvec(-tilt_rad)), tilt_rad


def roomy_tilt_rad(rig: Rig) -> float:
    """Enough to show gravity's torque, and well clear of the limit."""
    return min(0.6 * rig.tilt_limit_rad, math.radians(15))
