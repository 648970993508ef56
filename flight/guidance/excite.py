"""Rocks the platform about all three axes at once, so that its inertia and centre of mass can be found.

Yaw, pitch and roll each follow two sines. Inertia and gravity both resist a tilt, and only a second frequency
tells them apart. A slow spin underneath turns the torque of an imbalance about, so that it cannot fill the
actuators.
"""

import math

import numpy as np

from drivers.commands import Command, CommandError
from drivers.rig import Rig
from drivers.rotation import Quat, compose, from_rotvec, relative, to_rotvec
from drivers.tables import Positive
from drivers.vector import Z_AXIS, Vec
from flight.guidance._reference import attitude, check_tilt, rest_at
from flight.guidance._tilt import heading_and_tilt
from flight.parts import Guidance

_PACES = ((0.34, 1.0), (0.41, 0.87), (0.28, 0.75))
"""About x, y and z, as shares of the quickest. No two are in a simple ratio."""
_QUICKEST_RAD_S = 1.4
_TILT_SHARE, _TORQUE_SHARE, _MOMENTUM_SHARE, _RATE_SHARE = 0.6, 0.2, 0.12, 0.25
"""Of each limit, what one axis may use. The rest is for the unknown inertia and imbalance."""
_MAX_TILT_RAD, _MAX_RATE_RAD_S = math.radians(15), math.radians(8)
_DIFFERENCE_S = 1e-3


class _Excite(Command, kw_only=True):
    """Rocks and slowly spins the platform within the rig's limits, for `calibrate inertia`."""

    NAME = "excite"

    duration_s: Positive = 60.0
    tilt_rad: Positive | None = None
    """The largest. By default it follows from the tilt limit."""
    spin: bool = True

    def check(self, rig: Rig) -> None:
        if self.duration_s < 10.0:
            raise CommandError("it needs a duration of 10 s or more")
        if self.tilt_rad:
            check_tilt(rig, self.tilt_rad, "the platform")


class Excite(Guidance):
    COMMAND = _Excite

    def start(self, command: _Excite) -> None:
        rig, state = self.context.rig, self.context.state
        capacity, columns = self.context.active["allocation"].capacity(), state["inertia_kg_m2"].T
        tilt_rad = command.tilt_rad or min(_TILT_SHARE * rig.tilt_limit_rad, _MAX_TILT_RAD)
        rates_rad_s = np.minimum(
            [_MOMENTUM_SHARE * capacity.momentum_nms(column) for column in columns],
            min(_RATE_SHARE * rig.limits.rate_rad_s, _MAX_RATE_RAD_S),
        )
        accelerations = np.array([_TORQUE_SHARE * capacity.torque_nm(column) for column in columns])
        free = rig.free_axes > 0
        # A weak rig goes more slowly, as far as the time allows two periods of the slowest sine.
        balanced_rad_s = (accelerations / rates_rad_s)[free].min()
        quickest_rad_s = max(balanced_rad_s, 2 * math.tau / command.duration_s / np.min(_PACES))
        paces = np.multiply(_PACES, min(quickest_rad_s, _QUICKEST_RAD_S, 0.05 * rig.rate_hz))
        shape = 1.0 / paces  # Each sine adds the same rate.
        sizes = np.minimum(rates_rad_s / 2, accelerations / paces.sum(axis=1)) * free
        sizes[:2] = np.minimum(sizes, tilt_rad / math.sqrt(2) / shape.sum(axis=1))[:2]
        self._tones = np.stack([sizes[:, None] * shape, paces], axis=2).tolist()
        self._start_s, self._duration_s = float(state["t_s"]), command.duration_s
        self._ramp_s = min(max(4.0, 2 * rates_rad_s[2] / accelerations[2]), command.duration_s / 4)
        self._spin_rad_s = command.spin * float(min(1.5 * rates_rad_s[2], accelerations[2] * self._ramp_s))
        self._heading, self._first_tilt_rad = heading_and_tilt(attitude(state))

    def update(self) -> None:  # type: ignore[override]
        state = self.context.state
        t_s = float(state["t_s"]) - self._start_s
        q = self._attitude(t_s)
        ahead, behind = (
            to_rotvec(relative(q, self._attitude(t_s + step_s))) for step_s in (_DIFFERENCE_S, -_DIFFERENCE_S)
        )
        rest_at(state, q)
        state["reference_rate_rad_s"] = (ahead - behind) / (2 * _DIFFERENCE_S)
        state["reference_acceleration_rad_s2"] = (ahead + behind) / _DIFFERENCE_S**2

    def done(self) -> bool:
        return bool(self.context.state["t_s"] >= self._start_s + self._duration_s)

    def _attitude(self, t_s: float) -> Quat:
        rise, risen_s = _ramp(t_s, self._ramp_s)
        fall, fallen_s = _ramp(t_s - self._duration_s + self._ramp_s, self._ramp_s)
        x, y, z = (
            (rise - fall) * (a_rad * math.sin(a_rad_s * t_s) + b_rad * math.sin(b_rad_s * t_s))
            for (a_rad, a_rad_s), (b_rad, b_rad_s) in self._tones
        )
        yaw = from_rotvec(Z_AXIS * (z + self._spin_rad_s * (risen_s - fallen_s)))
        tilt = from_rotvec(Vec(x, y, 0.0) + self._first_tilt_rad * (1.0 - rise))
        return compose(compose(self._heading, yaw), tilt)


def _ramp(t_s: float, length_s: float) -> tuple[float, float]:
    """A step from 0 to 1 whose first two derivatives are continuous, and its integral."""
    x = min(max(t_s / length_s, 0.0), 1.0)
    integral_s = length_s * x**4 * (2.5 - 3.0 * x + x * x) + max(0.0, t_s - length_s)
    return x**3 * (10.0 - 15.0 * x + 6.0 * x * x), integral_s
