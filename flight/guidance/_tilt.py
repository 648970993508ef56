"""An attitude as a heading and a tilt."""

from drivers.rotation import Quat, compose, from_rotvec, turn_between, unrotate
from drivers.vector import Z_AXIS, Vec


def heading_and_tilt(q: Quat) -> tuple[Quat, Vec]:
    """The nearest level attitude, and the turn in its axes that leads from it to `q`."""
    tilt_rad = turn_between(unrotate(q, Z_AXIS), Z_AXIS)
    return compose(q, from_rotvec(-tilt_rad)), tilt_rad
