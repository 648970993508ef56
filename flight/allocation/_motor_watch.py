"""Tells from its speed alone whether a motor gives the torque that it is asked for."""

import math

from drivers.records import Record
from drivers.vector import clamp, inline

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
    "alarm": int,
}

_OVERSPEED_SHARE = 1.05
_MEMORY_S = 0.25
_CONFIRM_S = 0.1
_TORQUE_ERROR_SHARE = 0.5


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
    motor.expected_rad_s += gap_rad_s * dt_s / memory_s
    missing_nm = (math.fabs(gap_rad_s) - 2.0 * motor.speed_step_rad_s) * motor.inertia_kg_m2 / memory_s
    suspect = missing_nm > motor.tolerance_nm + _TORQUE_ERROR_SHARE * motor.expected_nm
    motor.doubt_s = motor.doubt_s + dt_s if suspect else 0.0
    overspeed = abs(speed_rad_s) > _OVERSPEED_SHARE * motor.max_speed_rad_s + motor.speed_step_rad_s
    motor.alarm = OVERSPEED if overspeed else FAILED if motor.doubt_s > max(_CONFIRM_S, dt_s) else 0
