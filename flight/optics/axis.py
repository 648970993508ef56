"""Drives the deck or a stage to a moving goal within its limits, and notices when it does not follow."""

import math

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, records_from
from airbearing.core.vector import clamp, inline
from airbearing.drivers.devices._servo import Servo
from airbearing.flight.context import Context

_PHASE_LAG_RAD = 0.25
"""That the servo's lag and the tick may cost at the position loop's crossover."""
_SLIP_MEMORY_S = 2.0

_AXIS = layout(
    max_rate_rad_s=float,
    max_acceleration_rad_s2=float,
    travel_rad=float,
    lag_s=float,
    bandwidth_rad_s=float,
    max_slip_rad=float,
    # It is driven to the goal until this time, and then brought to rest.
    goal_until_s=float,
    goal_rad=float,
    goal_rate_rad_s=float,
    asked_rad_s=float,
    # What the servo, with its lag, should be doing.
    rate_rad_s=float,
    acceleration_rad_s2=float,
    last_angle_rad=float,
    slip_rad=float,
)


class Axis:
    def __init__(self, context: Context, device: Servo) -> None:
        self._context, self.device = context, device
        index = context.rig.devices[device.KIND].index(device)
        self.reading, self.watch = context.readings[device.KIND][index], context.watches[device.KIND][index]
        self.record = record = records_from(_AXIS, [device])[0]
        delay_s = device.lag_s + context.period_s + max(context.period_s, 1 / (device.rate_hz or math.inf))
        step_rad = math.tau / device.encoder_steps if device.encoder_steps else 0.0
        record["bandwidth_rad_s"] = _PHASE_LAG_RAD / delay_s
        record["max_slip_rad"] = 3 * (delay_s * device.max_rate_rad_s + step_rad)
        command = context.bus.commands[device.KIND][index]
        self._drive = bind(_drive, record, context.state, self.reading, self.watch, command)

    def reset(self) -> None:
        for name in ("asked_rad_s", "rate_rad_s", "acceleration_rad_s2", "slip_rad"):
            self.record[name] = 0.0
        self.record["goal_until_s"], self.record["last_angle_rad"] = -math.inf, self.reading["angle_rad"]

    def drive(self) -> None:
        if not self._drive():
            slip_deg = math.degrees(abs(self.record["slip_rad"]))
            detail = f"{self.device.name} is {slip_deg:.1f} deg from where its commands should have taken it"
            self._context.fault("servo_stuck", detail, self.device)


def search_rate_rad_s(device: Servo, field_rad: float) -> float:
    """Slow enough to stop before what has come into a camera's half field has left it again."""
    return min(0.8 * device.max_rate_rad_s, math.sqrt(device.max_acceleration_rad_s2 * field_rad))


@inline
def angle_at(reading: Record, t_s: float) -> float:
    angle_rad: float = reading.angle_rad + reading.rate_rad_s * (t_s - reading.t_ns * 1e-9)
    return angle_rad


@inline
def follow(axis: Record, state: Record, goal_rad: float, rate_rad_s: float) -> None:
    """Sets the goal for this tick alone."""
    axis.goal_until_s, axis.goal_rad, axis.goal_rate_rad_s = state.t_s, goal_rad, rate_rad_s


@inline
def closing_rate(gap_rad: float, bandwidth_rad_s: float, acceleration_rad_s2: float) -> float:
    """Proportional when near; further off, a rate that half of the acceleration can stop in time."""
    size_rad = abs(gap_rad)
    return math.copysign(min(bandwidth_rad_s * size_rad, math.sqrt(acceleration_rad_s2 * size_rad)), gap_rad)


@kernel
def _drive(axis: Record, state: Record, reading: Record, watch: Record, command: Record) -> bool:
    """False if the axis has not moved as it was told."""
    if not watch.usable:
        command.rate_rad_s = axis.asked_rad_s = axis.rate_rad_s = axis.acceleration_rad_s2 = 0.0
        return True
    angle_rad, dt_s = angle_at(reading, state.t_s), state.dt_s
    if not state.stalled:
        axis.slip_rad += axis.rate_rad_s * dt_s - (reading.angle_rad - axis.last_angle_rad)
    axis.slip_rad *= math.exp(-dt_s / _SLIP_MEMORY_S)
    axis.last_angle_rad = reading.angle_rad

    gain, most_rad_s2, wanted_rad_s = axis.bandwidth_rad_s, axis.max_acceleration_rad_s2, 0.0
    if state.t_s <= axis.goal_until_s:
        wanted_rad_s = axis.goal_rate_rad_s + closing_rate(axis.goal_rad - angle_rad, gain, most_rad_s2)
        wanted_rad_s = min(wanted_rad_s, closing_rate(axis.travel_rad - angle_rad, gain, most_rad_s2))
        wanted_rad_s = max(wanted_rad_s, closing_rate(-axis.travel_rad - angle_rad, gain, most_rad_s2))
    axis.asked_rad_s += clamp(clamp(wanted_rad_s, axis.max_rate_rad_s) - axis.asked_rad_s, most_rad_s2 * dt_s)
    command.rate_rad_s = axis.asked_rad_s
    change_rad_s = (axis.asked_rad_s - axis.rate_rad_s) * -math.expm1(-dt_s / axis.lag_s)
    axis.rate_rad_s, axis.acceleration_rad_s2 = axis.rate_rad_s + change_rad_s, change_rad_s / dt_s
    return bool(abs(axis.slip_rad) <= axis.max_slip_rad)
