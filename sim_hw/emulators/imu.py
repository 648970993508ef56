"""What the emulated inertial units share: samples on their own clock, from the plant's sensors."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from airbearing.core.rotation import Quat, compose, from_rotvec
from airbearing.core.tables import NO_ROTATION
from airbearing.core.vector import Z_AXIS, ZERO
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.sim_hw.emulators.emulator import Emulator
from airbearing.sim_hw.emulators.terminal import Terminal

_LONGEST_GAP_NS = 100_000_000
_SMALLEST_SPIKE_RAD_S = 0.1
"""An injected spike is in the gyro's rate alone, not in its angle."""


class Sample(NamedTuple):
    t_ns: int
    rate_rad_s: Sequence[float]
    force_m_s2: Sequence[float]
    field_t: Sequence[float]
    quat: Sequence[float]
    """Sensor to the unit's own world frame."""
    valid: dict[str, bool]


class ImuEmulator(Emulator):
    ENU_TO_WORLD: ClassVar[Quat] = Quat(*NO_ROTATION)

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        super().__init__(terminal, parts, rig)
        self.by_kind = {part.kind: part for part in parts}
        self._lab_to_world = compose(self.ENU_TO_WORLD, from_rotvec(Z_AXIS * -rig.lab.north_rad))
        self._known_ns: int | None = None
        self._angle_rad = self._sampled_rad = [0.0, 0.0, 0.0]
        self.latest = Sample(0, ZERO, ZERO, ZERO, NO_ROTATION, {})

    def period_ns(self) -> int:
        """Between samples, as configured."""
        raise NotImplementedError

    def emit(self, sample: Sample) -> None:
        raise NotImplementedError

    def sense(self) -> None:
        """Emits each sample that the newest reading has reached. Their rates add up to the gyro's angle."""
        leader = self.by_kind.get("gyro", self.parts[0])
        before_ns, now_ns = self._known_ns, leader.taken_ns
        if now_ns is None or (before_ns is not None and now_ns <= before_ns):
            return
        before_rad, self._angle_rad = self._angle_rad, list(self._value("gyro", "angle_rad"))
        self._known_ns, period_ns = now_ns, self.period_ns()
        if before_ns is None or now_ns - before_ns > max(
            _LONGEST_GAP_NS, 3e9 / (leader.device.rate_hz or 1e9)
        ):
            self._sampled_rad, self.latest = self._angle_rad, self.latest._replace(t_ns=now_ns)
            return
        for t_ns in range(
            before_ns + period_ns - (before_ns - self.zero_ns) % period_ns, now_ns + 1, period_ns
        ):
            share = (t_ns - before_ns) / (now_ns - before_ns)
            angle_rad = [a + share * (b - a) for a, b in zip(before_rad, self._angle_rad, strict=True)]
            step_s = (t_ns - self.latest.t_ns) / 1e9
            mean_rad_s = [(b - a) / step_s for a, b in zip(self._sampled_rad, angle_rad, strict=True)]
            rate_rad_s = self._value("gyro", "rate_rad_s", mean_rad_s)
            self.latest = Sample(
                t_ns,
                mean_rad_s if math.dist(rate_rad_s, mean_rad_s) < _SMALLEST_SPIKE_RAD_S else rate_rad_s,
                self._value("accelerometer", "specific_force_m_s2"),
                self._value("magnetometer", "field_t"),
                compose(self._lab_to_world, Quat(*self._value("attitude_sensor", "quat", NO_ROTATION))),
                {kind: part.valid for kind, part in self.by_kind.items()},
            )
            self._sampled_rad = angle_rad
            self.emit(self.latest)

    def _value(self, kind: str, name: str, absent: Sequence[float] = ZERO) -> Sequence[float]:
        return self.by_kind[kind].reading.get(name, absent) if kind in self.by_kind else absent
