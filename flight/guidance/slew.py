"""A turn about one axis the short way round: stop if moving, speed up, cruise, slow down."""

import math

from airbearing.core.rotation import angle_of, relative, vector_part
from airbearing.core.tables import Positive
from airbearing.core.vector import unit
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context
from airbearing.flight.guidance._profile import Profile, ramp_s
from airbearing.flight.guidance._reference import Target, arrived


class _Slew(Target, kw_only=True):
    """Turns to an attitude along a profile that stays within the rate, torque and momentum limits."""

    NAME = "slew"

    max_rate_rad_s: Positive = math.radians(20)


class Slew(Guidance):
    COMMAND = _Slew

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._profile = context.component(Profile)
        self.update = self._profile.update

    def start(self, command: _Slew) -> None:
        profile = self._profile
        profile.begin()
        profile.stop()
        turn = relative(profile.quat, command.attitude)
        axis, angle_rad = unit(vector_part(turn)), angle_of(turn)
        if angle_rad > 1e-9:
            limits = profile.limits(axis, angle_rad)
            # A turn with no cruise covers peak × ramp time.
            peak_rad_s = min(limits.rate_rad_s, command.max_rate_rad_s)
            peak_rad_s = min(peak_rad_s, math.sqrt(2 * limits.acceleration_rad_s2 * angle_rad / math.pi))
            rise_s = ramp_s(peak_rad_s, limits.acceleration_rad_s2)
            peak_rad_s = min(peak_rad_s, angle_rad / rise_s)
            profile.add(axis, 0.0, peak_rad_s, rise_s)
            profile.add(axis, peak_rad_s, peak_rad_s, angle_rad / peak_rad_s - rise_s)
            profile.add(axis, peak_rad_s, 0.0, rise_s)
        profile.commit()
        self._end_s, self._tolerance_rad = profile.end_s, command.tolerance_rad

    def done(self) -> bool:
        state = self.context.state
        return state["t_s"] >= self._end_s and arrived(state, self._tolerance_rad)
