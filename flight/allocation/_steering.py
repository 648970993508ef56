"""CMG steering: gimbal rates δ̇ and rotor torques u with A δ̇ + S u = −τ.

A's columns are hᵢ tᵢ and S's are the spin axes. With both over a rotor's nominal momentum, Q = [A S], and

    (δ̇, u) = x₀ + W Qᵀ (Q W Qᵀ + λ)⁻¹ (−τ − Q x₀) + null motion.

x₀ is what is settled beforehand: the rotors' speed loops and an escape. With σ the least gain
and σ₀ the setting `damping`, the laws differ in two things:

    exact, pseudo_inverse    λ = 0                      the rotors have no weight
    robust                   λ = max(0, σ₀² − σ²)       the rotors have no weight
    variable_speed           the same                   their weight rises from 0 as σ falls below 2 σ₀
"""

import math

from airbearing.core.kernels import kernel
from airbearing.core.messages import BRAKING
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import wrapped
from airbearing.core.vector import ZERO, Mat, Vec, clamp, determinant, dot, inline, norm, put, times, vec
from airbearing.flight.allocation._effectors import (
    add_solution,
    adjugate,
    gram_of,
    least_gain,
    take_steps,
    total,
)
from airbearing.flight.allocation._escape import consider_escape, continue_escape
from airbearing.flight.allocation._motor_watch import command_motor, friction_nm

_SPEED_LOOP_SHARE = 0.8
"""Of a rotor's spare torque."""
_NULL_RATE_SHARE = 0.5
_PARK_GAIN_PER_S = 1.0
_CREEP_SHARE = 0.02
_SATURATED_FROM_SHORTFALL = 0.02

STEERING = layout(
    axes=3,
    rotor_nms=float,
    approach_s=float,
    damping=float,
    null_gain_per_s=float,
    speed_gain_per_s=float,
    roomy_measure=float,  # Null motion rests while the singularity measure is above this.
    damped=bool,
    variable_speed=bool,
    parking=bool,
    braking=bool,  # Damped under any law, since units may be missing.
    # From guidance, for one tick: the units have planned rates, which should give this torque.
    planned=bool,
    planned_torque_nm=3,
    blank_below=float,
    # The unit that is turning over, or −1; which way; and the direction of the missing momentum.
    escaper=int,
    escape_sign=float,
    escape_direction=3,
)
VALUES = layout(
    singularity_measure=float,
    least_gain=float,
    undelivered_torque_nm=3,
    momentum_nms=3,
    blanked=bool,
    escaping=bool,
)


@kernel
def describe(steering: Record, values: Record, units: Records, effectors: Records) -> None:
    """Fills in Q, with the gimbals first, and the telemetry that follows from it."""
    axes, momentum_nms = vec(steering.axes), ZERO
    for index in range(len(units)):
        cmg, gimbal, rotor = units[index], effectors[index], effectors[len(units) + index]
        put(gimbal.column, times(vec(cmg.transverse), axes) * (cmg.momentum_nms / steering.rotor_nms))
        put(rotor.column, times(vec(cmg.spin), axes))
        gimbal.weight, rotor.weight = 1.0 if cmg.usable else 0.0, 0.0
        momentum_nms = momentum_nms + vec(cmg.spin) * cmg.momentum_nms
    gram = gram_of(effectors, axes)
    values.singularity_measure, values.least_gain = math.sqrt(max(0.0, determinant(gram))), least_gain(gram)
    values.blanked = values.escaping = False
    put(values.momentum_nms, momentum_nms)
    put(values.undelivered_torque_nm, ZERO)


@kernel
def steer(
    state: Record,
    steering: Record,
    values: Record,
    units: Records,
    effectors: Records,
    commands: Records,
    in_charge: bool,
) -> None:
    """Another set being in charge, the array gives no torque, but holds its speeds and can park."""
    axes, planned = vec(steering.axes), steering.planned and in_charge
    wanted_nm = times(vec(state.torque_nm), axes) if in_charge else ZERO
    wanted = wanted_nm / -steering.rotor_nms
    steering.braking = state.mode == BRAKING
    _settle(steering, values, units, effectors)
    # Slow rotors are all but singular, so every law is damped while they are parked, spun up or spun down.
    damped = (steering.damped or steering.parking or steering.braking) and not planned
    if not damped:
        steering.escaper = -1
    if planned:
        wanted = wanted + times(vec(steering.planned_torque_nm), axes) / steering.rotor_nms
        for index in range(len(units)):
            effectors[index].step = units[index].planned_rate_rad_s
    continue_escape(steering, values, units, effectors, wanted)
    values.blanked = planned and values.singularity_measure < steering.blank_below
    if values.blanked:
        take_steps(effectors, 1.0)
    met = not values.blanked and _meet(steering, effectors, wanted - total(effectors), damped)
    if met and not planned and (in_charge or steering.parking):
        _null_motion(steering, values, units, effectors)
    if damped and steering.escaper < 0 and values.least_gain < steering.damping:
        consider_escape(steering, units, effectors, wanted)
    _command(steering, units, effectors, commands, state.dt_s)
    steering.planned, values.escaping = False, steering.escaper >= 0
    if in_charge:
        delivered_nm = total(effectors) * -steering.rotor_nms
        put(state.delivered_torque_nm, delivered_nm)
        put(values.undelivered_torque_nm, wanted_nm - delivered_nm)
        short = (
            norm(wanted_nm - delivered_nm)
            > _SATURATED_FROM_SHORTFALL * norm(wanted_nm) + 1e-7 * steering.rotor_nms
        )
        state.saturated = not met or (short and not planned)


@kernel
def obey(
    state: Record,
    steering: Record,
    values: Record,
    units: Records,
    effectors: Records,
    commands: Records,
    in_charge: bool,
) -> None:
    """A law's own rates and torques, as far as travel and speed allow, with the state's torque on top."""
    steering.braking, steering.planned, steering.escaper = False, True, -1
    _settle(steering, values, units, effectors)
    steering.planned, met = False, True
    for index in range(len(units)):
        cmg, gimbal, rotor = units[index], effectors[index], effectors[len(units) + index]
        gimbal.value = min(gimbal.most, max(gimbal.least, cmg.direct_rad_s)) if cmg.usable else 0.0
        met = met and gimbal.value == cmg.direct_rad_s
        if cmg.usable and not math.isnan(cmg.direct_nm):
            asked = cmg.direct_nm / steering.rotor_nms
            rotor.value = min(rotor.most, max(rotor.least, asked))
            met = met and rotor.value == asked
    added = times(vec(state.torque_nm), vec(steering.axes)) / -steering.rotor_nms
    if in_charge and norm(added) > 0.0:
        met = _meet(steering, effectors, added, True) and met
    _command(steering, units, effectors, commands, state.dt_s)
    others_nm = ZERO if in_charge else vec(state.delivered_torque_nm)
    put(state.delivered_torque_nm, others_nm + total(effectors) * -steering.rotor_nms)
    state.saturated = not met or (state.saturated and not in_charge)


@inline
def _settle(steering: Record, values: Record, units: Records, effectors: Records) -> None:
    """Sets the bounds and the rotors' weights, and runs the rotors' speed loops."""
    nearness = max(0.0, 1.0 - (values.least_gain / (2.0 * steering.damping)) ** 2)
    weight = 2.0 * steering.damping**2 * nearness if steering.variable_speed or steering.parking else 0.0
    share = 1.0
    for index in range(len(units)):
        cmg, gimbal, rotor = units[index], effectors[index], effectors[len(units) + index]
        # The allowed rate falls to zero near the end of travel, and the torque near the speed limit.
        stopping_s = steering.approach_s + cmg.max_gimbal_rate_rad_s / cmg.max_gimbal_acceleration_rad_s2
        most_rad_s = cmg.max_gimbal_rate_rad_s
        if not (steering.damped or steering.parking or steering.braking or steering.planned):
            # Or the gimbals would jump to and fro across a singularity at their full rate.
            most_rad_s = min(most_rad_s, _CREEP_SHARE * most_rad_s + values.least_gain / (2.0 * stopping_s))
        gimbal.most = min(most_rad_s, (cmg.gimbal_travel_rad - cmg.angle_rad) / stopping_s)
        gimbal.least = max(-most_rad_s, (-cmg.gimbal_travel_rad - cmg.angle_rad) / stopping_s)
        friction, gain = friction_nm(cmg, cmg.speed_rad_s), cmg.inertia_kg_m2 / steering.approach_s
        most_nm = min(cmg.max_torque_nm - friction, gain * (cmg.max_speed_rad_s - cmg.speed_rad_s))
        least_nm = max(-cmg.max_torque_nm - friction, -gain * (cmg.max_speed_rad_s + cmg.speed_rad_s))
        rotor.most, rotor.least = most_nm / steering.rotor_nms, least_nm / steering.rotor_nms
        rotor.weight, gimbal.value = weight if cmg.usable else 0.0, 0.0
        pull_nm = cmg.inertia_kg_m2 * steering.speed_gain_per_s * (cmg.set_speed_rad_s - cmg.speed_rad_s)
        rotor.value = (pull_nm if cmg.usable else -friction) / steering.rotor_nms
        if cmg.usable:
            spare_nm = max(cmg.max_torque_nm - abs(friction), 0.1 * cmg.max_torque_nm)
            share = min(share, _SPEED_LOOP_SHARE * spare_nm / (abs(pull_nm) + 1e-30))
    # All are slowed alike, so that a parked array holds no momentum at any point of a spin-up.
    for index in range(len(units)):
        if units[index].usable:
            effectors[len(units) + index].value *= share


@inline
def _meet(steering: Record, effectors: Records, demand: Vec, damped: bool) -> bool:
    """One that meets its limit is held there, and the others go on if they can. False if they cannot."""
    left, at_full_rate = 1.0, False
    for _ in range(len(effectors)):
        gram = gram_of(effectors, vec(steering.axes))
        damping = max(0.0, steering.damping**2 - least_gain(gram) ** 2)
        if damping > 0.0 and left < 1.0 and (at_full_rate or not damped):
            return False
        add_solution(effectors, gram, damping if damped else 0.0, demand)
        share, blocking = take_steps(effectors, left)
        if blocking < 0:
            return True
        blocked = effectors[blocking]
        left, blocked.weight = min(left - share, 1.0 - 1e-15), 0.0
        # Not for a rotor or the end of a gimbal's travel: those may last, and the rest must do what they can.
        at_full_rate = at_full_rate or (2 * blocking < len(effectors) and blocked.most == -blocked.least)
    return False


@inline
def _null_motion(steering: Record, values: Record, units: Records, effectors: Records) -> None:
    """Towards the park angles, or up the singularity measure's gradient, as far as that gives no torque."""
    gram: Mat = gram_of(effectors, vec(steering.axes))
    urge = steering.null_gain_per_s * max(0.0, 1.0 - values.singularity_measure / steering.roomy_measure)
    minors, leak, quickest = adjugate(gram), ZERO, 1.0
    for index in range(len(units)):
        cmg, gimbal = units[index], effectors[index]
        if steering.parking:
            away_rad = cmg.park_rad - cmg.angle_rad
            rate_rad_s = _PARK_GAIN_PER_S * (
                wrapped(away_rad) if cmg.gimbal_travel_rad == math.inf else away_rad
            )
        else:
            bend = vec(effectors[len(units) + index].column) * (-cmg.momentum_nms / steering.rotor_nms)
            rate_rad_s = urge * dot(vec(gimbal.column), minors @ bend) / (values.singularity_measure + 0.01)
        gimbal.step = gimbal.weight * rate_rad_s
        leak = leak + vec(gimbal.column) * gimbal.step
        quickest = max(quickest, abs(gimbal.step) / (_NULL_RATE_SHARE * cmg.max_gimbal_rate_rad_s))
    add_solution(effectors, gram, 0.0, -leak)
    take_steps(effectors, 1.0 / quickest)


@inline
def _command(steering: Record, units: Records, effectors: Records, commands: Records, dt_s: float) -> None:
    """The change of the rates is shortened as a whole to the gimbals' acceleration limit."""
    share = 1.0
    for index in range(len(units)):
        cmg = units[index]
        if cmg.usable:
            change_rad_s = abs(effectors[index].value - cmg.rate_command_rad_s) + 1e-30
            share = min(share, cmg.max_gimbal_acceleration_rad_s2 * dt_s / change_rad_s)
    for index in range(len(units)):
        cmg, gimbal = units[index], effectors[index]
        rate_rad_s = cmg.rate_command_rad_s + share * (gimbal.value - cmg.rate_command_rad_s)
        gimbal.value = clamp(rate_rad_s, cmg.max_gimbal_rate_rad_s) if cmg.usable else 0.0
        commands[index].gimbal_rate_rad_s = cmg.rate_command_rad_s = gimbal.value
        cmg.net_nm = effectors[len(units) + index].value * steering.rotor_nms
        command_motor(cmg, cmg.speed_rad_s, cmg.usable, commands[index], dt_s)
