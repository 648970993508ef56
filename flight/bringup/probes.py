"""How each kind of actuator is nudged, and what the rig says that the body should feel.

A nudge commands its devices tick by tick, and yields its shape: how far the actuator should have got, in the
unit of its reading. It yields None while it is only getting ready.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from airbearing.core.rotation import from_rotvec, rotate
from airbearing.core.vector import Array, Vec
from airbearing.drivers.devices.cmg import Cmg
from airbearing.drivers.devices.thruster import Thruster, valve_period_s
from airbearing.drivers.devices.wheel import Wheel
from airbearing.flight.bringup.motors import Drive
from airbearing.flight.context import Context

_PATTERN = (1, -1, -1, 1) * 2
"""It leaves no rate and no turn behind, and looks like no slow swing of the platform."""
_SHORTEST_S, _LONGEST_S = 0.25, 1.5
"""Of one stroke of the pattern."""
_LONGEST_SPIN_UP_S, _LONGEST_THRUST_S = 4.0, 1.0
_POWER_SHARE = 0.25
_WIDEST_RAD = 0.5
_QUIET_S = 0.6


class Probe:
    def __init__(self, context: Context, kind: str, index: int, label: str = "") -> None:
        self.device = context.rig.devices[kind][index]
        self.name = f"{self.device.name} {label}".strip()
        self._context = context
        self._reading, self._command = context.readings[kind][index], context.bus.commands[kind][index]

    def position(self) -> float:
        """The reading that should follow the shape; NaN if there is none."""
        return math.nan

    def effect_nms(self) -> Array:
        """The momentum that the body gains for each unit of shape."""
        raise NotImplementedError

    def nudge(self, momentum_nms: float) -> Iterator[float | None]:
        raise NotImplementedError

    def _ticks(self, duration_s: float) -> int:
        return max(2, round(duration_s / self._context.period_s))

    def _zigzag(self, reach: float, most_per_s: float, least_per_s: float) -> Iterator[tuple[float, float]]:
        """The slope and the value of a shape that goes out to ±`reach`, as far as the slopes allow."""
        ticks = self._ticks(min(max(reach / most_per_s, _SHORTEST_S), _LONGEST_S))
        step_s, value = self._context.period_s, 0.0
        slope = max(min(reach / (ticks * step_s), most_per_s), least_per_s)
        for sign in np.repeat(_PATTERN, ticks).tolist():
            yield sign * slope, value
            value += sign * slope * step_s


class MotorProbe(Probe):
    device: Wheel | Cmg

    @cached_property
    def drive(self) -> Drive:
        return Drive(self._context, self.device)

    def position(self) -> float:
        return self.drive.speed_rad_s

    def effect_nms(self) -> Array:
        motor = self.device
        axis = motor.axis if isinstance(motor, Wheel) else _turned(motor, motor.spin_axis, self._reading)
        return np.array(Vec(*axis) * -motor.inertia_kg_m2)

    def nudge(self, momentum_nms: float) -> Iterator[float | None]:
        inertia_kg_m2 = self.device.inertia_kg_m2
        least_nm = min(3 * self.device.static_friction_nm, self.device.max_torque_nm)
        slopes = _POWER_SHARE * self.device.max_torque_nm / inertia_kg_m2, least_nm / inertia_kg_m2
        for slope_rad_s2, shape_rad_s in self._zigzag(momentum_nms / inertia_kg_m2, *slopes):
            self.drive.push(inertia_kg_m2 * slope_rad_s2)
            yield shape_rad_s


class GimbalProbe(MotorProbe):
    """A rotor at rest is given a little speed first, since the gimbal has no effect without it."""

    device: Cmg

    def position(self) -> float:
        return float(self._reading["gimbal_angle_rad"])

    def effect_nms(self) -> Array:
        cmg = self.device
        return np.array(_turned(cmg, cmg.transverse_axis, self._reading) * -self._spin_nms())

    def nudge(self, momentum_nms: float) -> Iterator[float | None]:
        cmg, first_nms = self.device, self._spin_nms()
        spin_nms = math.copysign(max(abs(first_nms), momentum_nms), first_nms)
        yield from self._spin_to(spin_nms)
        room_rad = max(0.0, cmg.gimbal_travel_rad - abs(self.position()))
        most_rad_s = min(cmg.max_gimbal_rate_rad_s, cmg.max_gimbal_acceleration_rad_s2 * _SHORTEST_S) / 2
        reach_rad = min(momentum_nms / abs(spin_nms), most_rad_s * _LONGEST_S / 2, room_rad / 2)
        for rate_rad_s, shape_rad in self._zigzag(min(reach_rad, _WIDEST_RAD), most_rad_s, 0.0):
            self._command["gimbal_rate_rad_s"] = rate_rad_s
            if spin_nms != first_nms:
                self._spin_towards(spin_nms)
            yield shape_rad
        if spin_nms != first_nms:
            yield from self._spin_to(first_nms)

    def _spin_nms(self) -> float:
        return float(self.device.inertia_kg_m2 * self._reading["speed_rad_s"])

    def _spin_to(self, spin_nms: float) -> Iterator[None]:
        gap_nms = abs(spin_nms - self._spin_nms())
        duration_s = gap_nms / (_POWER_SHARE * self.device.max_torque_nm) + 2 * _SHORTEST_S
        for _ in range(self._ticks(min(duration_s, _LONGEST_SPIN_UP_S)) if gap_nms else 0):
            self._spin_towards(spin_nms)
            yield None

    def _spin_towards(self, spin_nms: float) -> None:
        cmg, most_nm = self.device, _POWER_SHARE * self.device.max_torque_nm
        torque_nm = (spin_nms - self._spin_nms()) / max(_SHORTEST_S, 4 * self._context.period_s)
        torque_nm = min(max(torque_nm, -most_nm), most_nm) + math.copysign(cmg.static_friction_nm, torque_nm)
        self.drive.push(torque_nm)


class ThrusterProbe(Probe):
    device: Thruster

    def effect_nms(self) -> Array:
        return np.array(self.device.torque_nm)

    def nudge(self, momentum_nms: float) -> Iterator[float | None]:
        valve, step_s, period_s = self.device, self._context.period_s, valve_period_s(self._context.rig)
        wanted_s = min(momentum_nms / float(np.linalg.norm(valve.torque_nm)), _LONGEST_THRUST_S)
        pulses = math.ceil(wanted_s / min(period_s, valve.max_pulse_s))
        pulse_s = max(wanted_s / pulses, valve.min_pulse_s, valve.pulse_step_s, 2 * valve.lost_s)
        pulse_s = min(pulse_s, period_s, valve.max_pulse_s)
        ticks, quiet = round(period_s / step_s), self._ticks(_QUIET_S + 2 * valve.opening_delay_s)
        for tick in range(-quiet, pulses * ticks + quiet):
            if 0 <= tick < pulses * ticks:
                self._command["open_s"] = max(0.0, pulse_s - tick % ticks * step_s)
            since_s = tick * step_s - valve.opening_delay_s - period_s * np.arange(pulses)
            yield float(np.clip(since_s, 0.0, pulse_s - valve.lost_s).sum())


def _turned(cmg: Cmg, axis: tuple[float, float, float], reading: np.void) -> Vec:
    return rotate(from_rotvec(Vec(*cmg.gimbal_axis) * float(reading["gimbal_angle_rad"])), Vec(*axis))


def probes_of(context: Context) -> list[Probe]:
    kinds: tuple[tuple[type[Probe], str, str], ...] = (
        (MotorProbe, "wheel", ""),
        (MotorProbe, "cmg", "rotor"),
        (GimbalProbe, "cmg", "gimbal"),
        (ThrusterProbe, "thruster", ""),
    )
    devices = context.rig.devices
    return [
        make(context, kind, index, label)
        for make, kind, label in kinds
        for index in range(len(devices.get(kind, ())))
    ]
