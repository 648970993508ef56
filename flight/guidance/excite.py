"""Rocks the platform about all three axes at once, so that its inertia and centre of mass can be found.

Yaw, pitch and roll each follow two sines. Inertia and gravity both resist a tilt, and only a second frequency
tells them apart. A slow spin underneath turns the torque of an imbalance about, so that it cannot fill the
actuators.
"""

import math

import numpy as np

from airbearing.core.commands import CommandError
from airbearing.core.rotation import Quat, compose, from_rotvec, relative, to_rotvec
from airbearing.core.tables import Positive
from airbearing.core.vector import Z_AXIS, Array, Vec
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.components import Guidance
from airbearing.flight.guidance._reference import attitude, check_tilt, rest_at
from airbearing.flight.guidance._tilt import heading_and_tilt, roomy_tilt_rad

_PACES = ((0.83, 1.0), (1.0, 0.87), (0.68, 0.75))
"""About x, y and z, as shares of a slow and a quick frequency. No two are in a simple ratio."""
_QUICKEST_RAD_S = 1.4
_TORQUE_SHARE, _MOMENTUM_SHARE, _RATE_SHARE = 0.3, 0.27, 0.25
"""Of each limit, what one axis may use. The rest is for the unknown inertia and imbalance."""
_MAX_RATE_RAD_S = math.radians(8)
_DIFFERENCE_S = 1e-3


class _Excite(RigCommand, kw_only=True):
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
        capacity, columns = self.context.active.allocation.capacity(), state["inertia_kg_m2"].T
        rates_rad_s = np.minimum(
            [_MOMENTUM_SHARE * capacity.momentum_nms(column) for column in columns],
            min(_RATE_SHARE * rig.limits.rate_rad_s, _MAX_RATE_RAD_S),
        )
        accelerations = np.array([_TORQUE_SHARE * capacity.torque_nm(column) for column in columns])
        self._tones = _tones(rig, command, rates_rad_s, accelerations).tolist()
        self._start_s, self._duration_s = float(state["t_s"]), command.duration_s
        self._ramp_s = min(max(4.0, 2 * rates_rad_s[2] / accelerations[2]), command.duration_s / 4)
        spin_rad_s = min(
            1.5 * rates_rad_s[2],
            _MOMENTUM_SHARE * capacity.momentum_nms(columns[2]),
            accelerations[2] * self._ramp_s,
        )
        useful = spin_rad_s * command.duration_s > math.pi and rig.body.bearing != "yaw"
        self._spin_rad_s = float(spin_rad_s) if command.spin and useful else 0.0
        self._heading, self._first_tilt_rad = heading_and_tilt(attitude(state))

    def update(self) -> None:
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


def _tones(rig: Rig, command: _Excite, rates_rad_s: Array, accelerations_rad_s2: Array) -> Array:
    """Amplitude and frequency, by axis and sine. Both sines of an axis add the same rate."""
    reach_rad = (command.tilt_rad or roomy_tilt_rad(rig)) / math.sqrt(2)
    free, once_rad_s = rig.free_axes > 0, math.tau / command.duration_s
    # A rig short of torque goes more slowly, and one short of momentum takes longer to tilt as far.
    quick_rad_s = max((accelerations_rad_s2 / rates_rad_s)[free].min(), 6 * once_rad_s)
    quick_rad_s = min(quick_rad_s, _QUICKEST_RAD_S, 0.05 * rig.rate_hz)
    slow_rad_s = min(max(rates_rad_s[:2].min() / reach_rad, 1.5 * once_rad_s), 0.4 * quick_rad_s)
    paces_rad_s = np.multiply(_PACES, (slow_rad_s, quick_rad_s))
    each_rad_s = np.minimum(rates_rad_s / 2, accelerations_rad_s2 / paces_rad_s.sum(axis=1)) * free
    each_rad_s[:2] = np.minimum(each_rad_s, reach_rad / (1 / paces_rad_s).sum(axis=1))[:2]
    return np.stack([each_rad_s[:, None] / paces_rad_s, paces_rad_s], axis=2)


def _ramp(t_s: float, length_s: float) -> tuple[float, float]:
    """A step from 0 to 1 whose first two derivatives are continuous, and its integral."""
    x = min(max(t_s / length_s, 0.0), 1.0)
    integral_s = length_s * x**4 * (2.5 - 3.0 * x + x * x) + max(0.0, t_s - length_s)
    return x**3 * (10.0 - 15.0 * x + 6.0 * x * x), integral_s
