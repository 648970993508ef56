"""What flight knows of each CMG: its axes and momentum in this tick, and whether it follows its commands."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.messages import DRIVING_MODES
from airbearing.core.records import Record, Records, layout
from airbearing.core.vector import ZERO, cross, dot, inline, put, vec
from airbearing.flight.allocation._motor_watch import WATCH_FIELDS, watch_motor

_MEMORY_S = 1.0
_CONFIRM_S = 0.1
_TRAVEL_ERROR_SHARE = 0.5
RUNNING_SHARE = 0.5
"""On arming, a rotor above this share of its running speed is taken back to it. A slower one is left so."""

UNIT = layout(
    **WATCH_FIELDS,
    gimbal_axis=3,
    spin_axis=3,  # At gimbal angle zero.
    gimbal_inertia_about_axis_kg_m2=float,
    max_gimbal_rate_rad_s=float,
    max_gimbal_acceleration_rad_s2=float,
    gimbal_travel_rad=float,
    gimbal_lag_s=float,
    gimbal_tolerance_rad=float,
    # What is asked of it.
    running_speed_rad_s=float,
    set_speed_rad_s=float,
    park_rad=float,
    planned_rate_rad_s=float,
    direct_rad_s=float,
    direct_nm=float,  # NaN leaves the rotor to its speed loop.
    # This tick. The axes are those at the time when this tick's command will act.
    usable=bool,
    angle_rad=float,
    speed_rad_s=float,
    momentum_nms=float,
    spin=3,
    transverse=3,
    rate_command_rad_s=float,
    # The gimbal's observer.
    expected_rate_rad_s=float,
    expected_angle_rad=float,
    expected_travel_rad=float,
    gimbal_doubt_s=float,
    stuck=bool,
)


@kernel
def measure_units(
    state: Record, units: Records, readings: Records, watches: Records, commands: Records, store: Record
) -> bool:
    """Adds to the state's stored momentum, and says whether a unit's `alarm` or `stuck` is set."""
    stored_nms, armed, alarm = vec(state.stored_momentum_nms), state.mode in DRIVING_MODES, False
    held_nms = ZERO
    for index in range(len(units)):
        unit, reading, watch, command = units[index], readings[index], watches[index], commands[index]
        unit.usable, unit.angle_rad, unit.speed_rad_s = (
            watch.usable,
            reading.gimbal_angle_rad,
            reading.speed_rad_s,
        )
        # After a gap in the readings or a stall of the loop, the models start afresh.
        driven = armed and watch.usable and not (watch.overdue or state.stalled)
        _watch_gimbal(unit, command.gimbal_rate_rad_s, driven, state.dt_s)
        gimbal, at_zero = vec(unit.gimbal_axis), vec(unit.spin_axis)
        spin = at_zero * math.cos(unit.angle_rad) + cross(gimbal, at_zero) * math.sin(unit.angle_rad)
        housing_rad_s = dot(spin, vec(state.rate_rad_s))
        unit.asked_nm = command.torque_nm
        watch_motor(unit, unit.speed_rad_s, housing_rad_s, driven, state.dt_s)
        unit.momentum_nms = unit.inertia_kg_m2 * (unit.speed_rad_s + housing_rad_s)
        swing_nms = unit.gimbal_inertia_about_axis_kg_m2 * unit.expected_rate_rad_s
        stored_nms = stored_nms + spin * unit.momentum_nms + gimbal * swing_nms
        if watch.usable:
            held_nms = held_nms + spin * unit.momentum_nms
        lead_rad = unit.expected_rate_rad_s * (unit.gimbal_lag_s + 0.5 * state.dt_s)
        put(unit.spin, spin * math.cos(lead_rad) + cross(gimbal, spin) * math.sin(lead_rad))
        put(unit.transverse, cross(gimbal, vec(unit.spin)))
        if not armed:
            running = unit.speed_rad_s > RUNNING_SHARE * unit.running_speed_rad_s
            unit.set_speed_rad_s = unit.running_speed_rad_s if running else unit.speed_rad_s
            unit.speed_command_rad_s, unit.rate_command_rad_s = unit.speed_rad_s, 0.0
        alarm = alarm or unit.alarm != 0 or unit.stuck
    put(state.stored_momentum_nms, stored_nms)
    put(store.held_nms, held_nms)
    return alarm and armed


@inline
def _watch_gimbal(unit: Record, command_rad_s: float, driven: bool, dt_s: float) -> None:
    """An observer follows the angle. The gimbal is stuck if it misses much of its commanded travel."""
    share = dt_s / max(_MEMORY_S, 3.0 * dt_s)
    unit.expected_rate_rad_s += (command_rad_s - unit.expected_rate_rad_s) * dt_s / (unit.gimbal_lag_s + dt_s)
    step_rad = unit.expected_rate_rad_s * dt_s
    unit.expected_travel_rad += abs(step_rad) - unit.expected_travel_rad * share
    unit.expected_angle_rad = unit.expected_angle_rad + step_rad if driven else unit.angle_rad
    gap_rad = unit.angle_rad - unit.expected_angle_rad
    allowed_rad = unit.gimbal_tolerance_rad + _TRAVEL_ERROR_SHARE * unit.expected_travel_rad
    # One wild reading must not drag the observer along.
    unit.expected_angle_rad += max(-2.0 * allowed_rad, min(2.0 * allowed_rad, gap_rad)) * share
    unit.gimbal_doubt_s = unit.gimbal_doubt_s + dt_s if abs(gap_rad) > allowed_rad else 0.0
    unit.stuck = unit.gimbal_doubt_s > max(_CONFIRM_S, dt_s)
