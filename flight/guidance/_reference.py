"""What guidance modes share: targets, writing the reference, and telling when the body has arrived."""

import math

from airbearing.core.commands import CommandError
from airbearing.core.records import Record
from airbearing.core.rotation import Quat, compose, from_rotvec, quat, tilt_of
from airbearing.core.tables import Positive, Quaternion
from airbearing.core.vector import X_AXIS, Y_AXIS, Z_AXIS, ZERO, Vec, inline, norm, put, vec
from airbearing.drivers.rig import Rig, RigCommand


class Target(RigCommand, kw_only=True):
    """An attitude as a quaternion, or as turns about the lab's z, then the new y, then the new x."""

    quat: Quaternion | None = None
    yaw_rad: float | None = None
    pitch_rad: float | None = None
    roll_rad: float | None = None
    tolerance_rad: Positive = math.radians(0.5)
    """The command is done when the error is within this, and the rate within this much a second."""

    def __post_init__(self) -> None:
        angles = (self.yaw_rad, self.pitch_rad, self.roll_rad) != (None, None, None)
        if angles == (self.quat is not None):
            raise ValueError("needs either quat, or any of yaw_deg, pitch_deg and roll_deg")

    @property
    def attitude(self) -> Quat:
        if self.quat is not None:
            return Quat(*self.quat)
        yaw = from_rotvec(Z_AXIS * (self.yaw_rad or 0.0))
        pitch = from_rotvec(Y_AXIS * (self.pitch_rad or 0.0))
        return compose(compose(yaw, pitch), from_rotvec(X_AXIS * (self.roll_rad or 0.0)))

    def check(self, rig: Rig) -> None:
        check_tilt(rig, tilt_of(self.attitude), "the target")


def check_tilt(rig: Rig, tilt_rad: float, what: str) -> None:
    if rig.body.bearing == "yaw" and tilt_rad > 1e-3:
        raise CommandError(f"{what} is tilted, but this bearing turns only in yaw")
    if tilt_rad > rig.tilt_limit_rad:
        limit = f"{math.degrees(rig.tilt_limit_rad):.1f}"
        raise CommandError(f"{what} is tilted {math.degrees(tilt_rad):.1f} deg, past the limit of {limit}")


@inline
def set_reference(state: Record, q: Quat, rate_rad_s: Vec, acceleration_rad_s2: Vec) -> None:
    """For kernels. The goal follows the reference; a mode that knows its end sets the goal afterwards."""
    put(state.reference_quat, q)
    put(state.goal_quat, q)
    put(state.reference_rate_rad_s, rate_rad_s)
    put(state.reference_acceleration_rad_s2, acceleration_rad_s2)


def rest_at(state: Record, q: Quat) -> None:
    """For plain Python: a reference that stands still."""
    state["reference_quat"] = state["goal_quat"] = q
    state["reference_rate_rad_s"] = state["reference_acceleration_rad_s2"] = ZERO


def attitude(state: Record) -> Quat:
    return quat(state["quat"].tolist())


def arrived(state: Record, tolerance_rad: float) -> bool:
    """By the errors of the last tick."""
    return bool(state["error_rad"] < tolerance_rad and norm(vec(state["rate_error_rad_s"])) < tolerance_rad)
