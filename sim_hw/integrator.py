"""Advances the equations of motion by classical Runge-Kutta steps, and applies the tilt stop."""

import math

from airbearing.core.records import Record, Records
from airbearing.core.rotation import Quat, compose, normalised, quat, rotate, tilt_of, turned, unrotate
from airbearing.core.vector import Z_AXIS, Mat, Vec, cross, dot, inline, inverse, norm, put, unit, vec
from airbearing.sim_hw.dynamics import (
    hinge_slopes,
    inertial_rate,
    momentum_slope_lab,
    momentum_terms,
    move_hinge,
    spin_axis,
)
from airbearing.sim_hw.motor import drive

_MAX_TURN_RAD = 0.02
"""Of the quickest motion in one step, which keeps the error of a step near 1e-12 rad."""
_MAX_STEPS = 5000
_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
_STOP_RESTITUTION = 0.2


@inline
def integrate(body: Record, rotors: Records, hinges: Records, loads: Records, until_ns: int) -> bool:
    """False if the motion has become too quick to follow, or is not finite."""
    now_s, until_s = body.t_ns * 1e-9, until_ns * 1e-9
    steps = max((until_s - now_s) / body.max_step_s, (until_s - now_s) * _quickest(body, hinges))
    if not steps < _MAX_STEPS:
        return False
    longest_s = (until_s - now_s) / max(1.0, math.ceil(steps - 1e-6))
    while now_s < until_s:
        end_s = until_s if until_s - now_s < 1.001 * longest_s else now_s + longest_s
        load_nm, slope_nm_s, end_s = _loads(loads, now_s, end_s)
        _step(body, rotors, hinges, load_nm, slope_nm_s, end_s - now_s)
        now_s = end_s
    body.t_ns = until_ns
    return math.isfinite(norm(vec(body.rate_rad_s)))


@inline
def _quickest(body: Record, hinges: Records) -> float:
    """Steps a second, from the rates of turning, nutation and swinging."""
    least_kg_m2 = min(body.inertia_kg_m2[0, 0], body.inertia_kg_m2[1, 1], body.inertia_kg_m2[2, 2])
    swing_rad_s = math.sqrt(body.weight_n * norm(vec(body.cg_offset_m)) / least_kg_m2)
    rate_rad_s = max(norm(vec(body.rate_rad_s)), norm(vec(body.momentum_lab_nms)) / least_kg_m2, swing_rad_s)
    for index in range(len(hinges)):
        rate_rad_s = max(rate_rad_s, abs(hinges[index].rate_rad_s), abs(hinges[index].rate_command_rad_s))
    return rate_rad_s / _MAX_TURN_RAD


@inline
def _loads(loads: Records, now_s: float, end_s: float) -> tuple[Vec, Vec, float]:
    """The sum of the loads that act now, its slope, and the step's end cut back to the next edge."""
    torque_nm, slope_nm_s = Vec(0.0, 0.0, 0.0), Vec(0.0, 0.0, 0.0)
    soon_s = now_s + 1e-10
    for index in range(len(loads)):
        load = loads[index]
        if load.start_s > soon_s:
            end_s = min(end_s, load.start_s)
        elif load.end_s > soon_s:
            end_s = min(end_s, load.end_s)
            torque_nm = torque_nm + vec(load.torque_nm) + vec(load.slope_nm_s) * (now_s - load.start_s)
            slope_nm_s = slope_nm_s + vec(load.slope_nm_s)
    return torque_nm, slope_nm_s, end_s


@inline
def _moved(q: Quat, slope: Quat, by: float) -> Quat:
    return Quat(q.x + slope.x * by, q.y + slope.y * by, q.z + slope.z * by, q.w + slope.w * by)


@inline
def _step(
    body: Record, rotors: Records, hinges: Records, load_nm: Vec, slope_nm_s: Vec, step_s: float
) -> None:
    for index in range(len(rotors)):
        rotor = rotors[index]
        drive(rotor, dot(spin_axis(rotor, hinges), vec(body.acceleration_rad_s2)), step_s)
    for index in range(len(hinges)):
        hinge = hinges[index]
        hinge.start_angle_rad, hinge.start_rate_rad_s = hinge.angle_rad, hinge.rate_rad_s
        hinge.start_momentum_nms, hinge.mean_rate_rad_s, hinge.mean_torque_nm = hinge.momentum_nms, 0.0, 0.0

    start_q, start_lab_nms = quat(body.quat), vec(body.momentum_lab_nms)
    q, momentum_lab_nms, angle_rad = start_q, start_lab_nms, vec(body.angle_rad)
    q_slope, torque_lab_nm = Quat(0.0, 0.0, 0.0, 0.0), Vec(0.0, 0.0, 0.0)
    for fraction, weight in _STAGES:
        elapsed_s = fraction * step_s
        raw_q = _moved(start_q, q_slope, elapsed_s)
        stage_q, stage_lab_nms = normalised(raw_q), start_lab_nms + torque_lab_nm * elapsed_s
        for index in range(len(hinges)):
            move_hinge(hinges[index], elapsed_s)
        inertia, carried_nms = momentum_terms(body, rotors, hinges, elapsed_s)
        inertial = inertial_rate(body, stage_q, stage_lab_nms, inertia, carried_nms)
        rate = inertial - unrotate(stage_q, vec(body.earth_rate_lab_rad_s))
        q_slope = compose(raw_q, Quat(0.5 * rate.x, 0.5 * rate.y, 0.5 * rate.z, 0.0))
        torque_lab_nm = momentum_slope_lab(
            body, stage_q, rate, stage_lab_nms, load_nm + slope_nm_s * elapsed_s
        )
        q = _moved(q, q_slope, weight * step_s)
        momentum_lab_nms = momentum_lab_nms + torque_lab_nm * (weight * step_s)
        angle_rad = angle_rad + inertial * (weight * step_s)
        for index in range(len(hinges)):
            hinge = hinges[index]
            if hinge.torque_driven:
                hinge_slopes(hinges, index, rotors, inertial, elapsed_s)
                hinge.mean_rate_rad_s += weight * hinge.rate_rad_s
                hinge.mean_torque_nm += weight * hinge.slope_nm

    for index in range(len(hinges)):
        hinge = hinges[index]
        if hinge.torque_driven:
            hinge.angle_rad = hinge.start_angle_rad + hinge.mean_rate_rad_s * step_s
            hinge.momentum_nms = hinge.start_momentum_nms + hinge.mean_torque_nm * step_s
    put(body.quat, normalised(q))
    put(body.momentum_lab_nms, momentum_lab_nms)
    put(body.angle_rad, angle_rad)
    _finish(body, rotors, hinges, step_s)


@inline
def _finish(body: Record, rotors: Records, hinges: Records, step_s: float) -> None:
    """Works out the rates that go with the new momenta."""
    inertia, carried_nms = momentum_terms(body, rotors, hinges, step_s)
    if body.tilt_stop_rad < math.inf:
        _meet_stop(body, inertia, carried_nms)
    q = quat(body.quat)
    rate = inertial_rate(body, q, vec(body.momentum_lab_nms), inertia, carried_nms)
    if body.yaw_only or body.seated:
        put(body.momentum_lab_nms, rotate(q, inertia @ rate + carried_nms))
    put(body.acceleration_rad_s2, (rate - vec(body.inertial_rate_rad_s)) / step_s)
    put(body.inertial_rate_rad_s, rate)
    put(body.rate_rad_s, rate - unrotate(q, vec(body.earth_rate_lab_rad_s)))
    for index in range(len(rotors)):
        rotor = rotors[index]
        housing_rad_s, before_rad_s = dot(spin_axis(rotor, hinges), rate), rotor.speed_rad_s
        if rotor.stuck:
            rotor.momentum_nms, rotor.speed_rad_s = rotor.inertia_kg_m2 * housing_rad_s, 0.0
        else:
            rotor.momentum_nms += rotor.net_torque_nm * step_s
            rotor.speed_rad_s = rotor.momentum_nms / rotor.inertia_kg_m2 - housing_rad_s
        rotor.angle_rad += 0.5 * (before_rad_s + rotor.speed_rad_s) * step_s
    for index in range(len(hinges)):
        if hinges[index].torque_driven:
            hinge_slopes(hinges, index, rotors, rate, 0.0)


@inline
def _meet_stop(body: Record, inertia: Mat, carried_nms: Vec) -> None:
    """The stop is a smooth ring: it turns the body back to it, and an impulse reverses the outward rate."""
    q = quat(body.quat)
    beyond_rad = tilt_of(q) - body.tilt_stop_rad
    if beyond_rad <= 0.0:
        return
    body.on_stop = True
    outward = unit(cross(unrotate(q, Z_AXIS), Z_AXIS))
    q = turned(q, outward * -beyond_rad)
    put(body.quat, q)
    put(body.angle_rad, vec(body.angle_rad) - outward * beyond_rad)
    rate = inertial_rate(body, q, vec(body.momentum_lab_nms), inertia, carried_nms)
    impulse_nms = (1.0 + _STOP_RESTITUTION) * dot(outward, rate) / dot(outward, inverse(inertia) @ outward)
    put(body.momentum_lab_nms, vec(body.momentum_lab_nms) - rotate(q, outward) * max(0.0, impulse_nms))
