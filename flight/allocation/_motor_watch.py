"""Commands a wheel's or rotor's motor, and tells from its speed alone whether it gives that torque."""

import math
from collections.abc import Sequence

from airbearing.core.records import Layout, Record, Records, records_from
from airbearing.core.vector import clamp, inline
from airbearing.drivers.device import MotorMode
from airbearing.drivers.devices._motor import Motor

OVERSPEED, FAILED = 1, 2
WATCH_FIELDS = {
    "inertia_kg_m2": float,
    "max_torque_nm": float,
    "max_speed_rad_s": float,
    "lag_s": float,
    "coulomb_friction_nm": float,
    "viscous_friction_nms": float,
    "speed_step_rad_s": float,  # The resolution of a speed reading.
    "tolerance_nm": float,
    "asked_nm": float,  # The motor torque last commanded. The caller sets it.
    "lagged_nm": float,
    "expected_nm": float,
    "expected_rad_s": float,
    "doubt_s": float,
    "too_fast_s": float,
    "alarm": int,
    "mode": int,
    "speed_bandwidth_rad_s": float,
    "net_nm": float,  # The torque wanted beyond friction.
    "speed_command_rad_s": float,
}

_COAST, _TORQUE, _SPEED = map(int, MotorMode)
_OVERSPEED_SHARE, _OVERSPEED_S = 1.05, 0.045
_MEMORY_S = 0.25
_CONFIRM_S = 0.1
_TORQUE_ERROR_SHARE = 0.5


def motor_records(kind: Layout, devices: Sequence[Motor], rate_hz: float, tolerance: float) -> Records:
    """`kind` holds `WATCH_FIELDS`. `tolerance` is a share of the torque limit."""
    motors = records_from(kind, devices)
    for motor, device in zip(motors, devices, strict=True):
        motor["mode"] = _SPEED if device.control == "speed" else _TORQUE
        motor["tolerance_nm"] = tolerance * device.max_torque_nm + device.static_friction_nm
        if device.encoder_steps:
            motor["speed_step_rad_s"] = math.tau / device.encoder_steps * (device.rate_hz or rate_hz)
    return motors


@inline
def friction_nm(motor: Record, speed_rad_s: float) -> float:
    """Coulomb friction is faded in, so that a noisy speed near zero cannot make it chatter."""
    band_rad_s = 2.0 * motor.speed_step_rad_s + 0.001 * motor.max_speed_rad_s
    coulomb_nm: float = motor.coulomb_friction_nm * clamp(speed_rad_s / band_rad_s, 1.0)
    return coulomb_nm + float(motor.viscous_friction_nms) * speed_rad_s


@inline
def watch_motor(motor: Record, speed_rad_s: float, housing_rad_s: float, driven: bool, dt_s: float) -> None:
    """Sets `motor.alarm`. An observer follows the speed; how hard it must pull is the missing torque."""
    absolute_rad_s, memory_s = speed_rad_s + housing_rad_s, max(_MEMORY_S, 3.0 * dt_s)
    motor.lagged_nm += (motor.asked_nm - motor.lagged_nm) * dt_s / (motor.lag_s + dt_s)
    motor.expected_nm += (abs(motor.lagged_nm) - motor.expected_nm) * dt_s / memory_s
    motor.expected_rad_s += (motor.lagged_nm - friction_nm(motor, speed_rad_s)) / motor.inertia_kg_m2 * dt_s
    if not driven:
        motor.expected_rad_s, motor.asked_nm = absolute_rad_s, 0.0
    gap_rad_s = absolute_rad_s - motor.expected_rad_s
    # No further than the motor could have gone, so that one wild reading leaves no lasting gap.
    reach_rad_s = 2.0 * (motor.max_torque_nm * memory_s / motor.inertia_kg_m2 + motor.speed_step_rad_s)
    motor.expected_rad_s += clamp(gap_rad_s, reach_rad_s) * dt_s / memory_s
    missing_nm = (math.fabs(gap_rad_s) - 2.0 * motor.speed_step_rad_s) * motor.inertia_kg_m2 / memory_s
    suspect = missing_nm > motor.tolerance_nm + _TORQUE_ERROR_SHARE * motor.expected_nm
    motor.doubt_s = motor.doubt_s + dt_s if suspect else 0.0
    overspeed = abs(speed_rad_s) > _OVERSPEED_SHARE * motor.max_speed_rad_s + motor.speed_step_rad_s
    # For a while, so that one wild reading does not end the run.
    motor.too_fast_s = motor.too_fast_s + dt_s if overspeed else 0.0
    overspeed = motor.too_fast_s > max(_OVERSPEED_S, 1.5 * dt_s)
    motor.alarm = OVERSPEED if overspeed else FAILED if motor.doubt_s > max(_CONFIRM_S, dt_s) else 0


@inline
def command_motor(motor: Record, speed_rad_s: float, usable: bool, command: Record, dt_s: float) -> None:
    command.mode = motor.mode if usable else _COAST
    command.torque_nm = motor.net_nm + friction_nm(motor, speed_rad_s) if usable else 0.0
    if command.mode == _SPEED:
        # The set speed stays within reach of the drive's own loop, so that it cannot wind up.
        reach_rad_s = motor.max_torque_nm / motor.inertia_kg_m2 * (1.0 / motor.speed_bandwidth_rad_s + dt_s)
        lead_rad_s = motor.speed_command_rad_s + motor.net_nm / motor.inertia_kg_m2 * dt_s - speed_rad_s
        motor.speed_command_rad_s = clamp(speed_rad_s + clamp(lead_rad_s, reach_rad_s), motor.max_speed_rad_s)
        command.speed_rad_s = motor.speed_command_rad_s
