"""A constant rate about an axis that is fixed in the lab."""

import math

from airbearing.core.commands import CommandError
from airbearing.core.rotation import unrotate
from airbearing.core.tables import Direction
from airbearing.core.vector import Vec, dot, norm
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context
from airbearing.flight.guidance._profile import Profile, ramp_s


class _Spin(RigCommand, kw_only=True):
    """Spins at a constant rate, by default about the vertical."""

    NAME = "spin"

    rate_rad_s: float
    axis_lab: Direction = (0.0, 0.0, 1.0)

    def check(self, rig: Rig) -> None:
        if rig.body.bearing == "yaw" and any(self.axis_lab[:2]):
            raise CommandError("this bearing turns only about the vertical")


class Spin(Guidance):
    COMMAND = _Spin

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._profile = context.component(Profile)
        self.update = self._profile.update

    def start(self, command: _Spin) -> None:
        profile, speed_rad_s = self._profile, abs(command.rate_rad_s)
        axis_lab = Vec(*command.axis_lab) * math.copysign(1.0, command.rate_rad_s)
        profile.begin()
        axis = unrotate(profile.quat, axis_lab)
        if norm(profile.rate_rad_s - axis * dot(axis, profile.rate_rad_s)) > 1e-6:
            profile.stop()
            axis = unrotate(profile.quat, axis_lab)
        limits, present_rad_s = profile.limits(axis, math.tau), dot(axis, profile.rate_rad_s)
        if speed_rad_s > limits.rate_rad_s:
            raise CommandError(
                f"the limits allow at most {math.degrees(limits.rate_rad_s):.3g} deg/s about that axis"
            )
        rise_s = ramp_s(speed_rad_s - present_rad_s, limits.acceleration_rad_s2)
        profile.add(axis, present_rad_s, speed_rad_s, rise_s)
        profile.commit()
        self._end_s = profile.end_s

    def done(self) -> bool:
        return bool(self.context.state["t_s"] >= self._end_s)
