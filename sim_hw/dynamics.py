"""Equations of motion of a body on an air bearing that carries rotors and hinged bodies.

The state is the attitude q, the total angular momentum H in lab axes, and each rotor's absolute spin
momentum p. Motors only move momentum about, so integration error cannot create any:

    Ḣ = R τ − Ω × H,    q̇ = ½ q ⊗ (ω − Rᵀ Ω),    Rᵀ H = I ω + Σ J(δ) (ω + δ̇ g) + Σ p s

Here τ is the outside torque, Ω the Earth's rate, ω the inertial rate, g a hinge's axis and s a rotor's.
"""

import math

from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import Quat, from_rotvec, matrix_of, rotate, unrotate
from airbearing.core.vector import (
    Z_AXIS,
    Mat,
    Vec,
    cross,
    dot,
    inline,
    inverse,
    mat,
    norm,
    outer,
    product,
    transpose,
    vec,
)

BODY = layout(
    t_ns=int,
    quat=4,
    momentum_lab_nms=3,
    inertial_rate_rad_s=3,
    rate_rad_s=3,  # Relative to the lab.
    acceleration_rad_s2=3,  # The mean over the last step.
    angle_rad=3,  # The integral of the inertial rate, which is what a gyro counts.
    on_stop=bool,  # Since it was last logged, so that no bounce is missed.
    inertia_kg_m2=(3, 3),  # Less hinged bodies, and less rotors' inertia about their spin axes.
    cg_offset_m=3,
    weight_n=float,
    steady_torque_nm=3,
    turbine_torque_nm=float,
    bearing_drag_nms=float,
    air_drag_nms2=float,
    earth_rate_lab_rad_s=3,
    yaw_only=bool,
    seated=bool,
    tilt_stop_rad=float,
    max_step_s=float,
)

HINGE = layout(
    axis=3,
    inertia_kg_m2=(3, 3),  # In body axes at angle zero, with its rotors, less their spin inertia.
    angle_rad=float,
    rate_rad_s=float,
    # A servo follows its rate command with a lag, whatever torque that takes.
    rate_command_rad_s=float,
    lag_s=float,
    torque_driven=bool,
    torque_nm=float,
    momentum_nms=float,  # About its axis; a state only if it is torque-driven.
    # Its angle, rate and momentum at the start of a step, and the step's weighted sums of their slopes.
    start_angle_rad=float,
    start_rate_rad_s=float,
    start_momentum_nms=float,
    mean_rate_rad_s=float,
    mean_torque_nm=float,
    slope_nm=float,
)

ROTOR = layout(
    axis=3,  # At hinge angle zero.
    hinge=int,  # The index of the hinge that carries it, or −1.
    inertia_kg_m2=float,
    momentum_nms=float,
    speed_rad_s=float,  # Relative to its housing.
    angle_rad=float,
    stuck=bool,
    net_torque_nm=float,  # Motor less friction, over the present step.
    motor_torque_nm=float,
    motor_gain=float,
    mode=int,
    torque_command_nm=float,
    speed_command_rad_s=float,
    max_torque_nm=float,
    max_speed_rad_s=float,
    lag_s=float,
    speed_bandwidth_rad_s=float,
    static_friction_nm=float,
    coulomb_friction_nm=float,
    viscous_friction_nms=float,
)

LOAD = layout(torque_nm=3, slope_nm_s=3, start_s=float, end_s=float)
"""An outside torque in body axes, torque + slope (t − start), from start to end. Steps end on its edges."""


@inline
def hinge_turn(hinge: Record) -> Quat:
    return from_rotvec(vec(hinge.axis) * hinge.angle_rad)


@inline
def hinge_inertia(hinge: Record) -> Mat:
    turn = matrix_of(hinge_turn(hinge))
    return product(product(turn, mat(hinge.inertia_kg_m2)), transpose(turn))


@inline
def spin_axis(rotor: Record, hinges: Records) -> Vec:
    return vec(rotor.axis) if rotor.hinge < 0 else rotate(hinge_turn(hinges[rotor.hinge]), vec(rotor.axis))


@inline
def momentum_terms(body: Record, rotors: Records, hinges: Records, elapsed_s: float) -> tuple[Mat, Vec]:
    """M and c of Rᵀ H = M ω + c, at a time into the present step."""
    inertia, carried = mat(body.inertia_kg_m2), Vec(0.0, 0.0, 0.0)
    for index in range(len(hinges)):
        hinge = hinges[index]
        own, axis = hinge_inertia(hinge), vec(hinge.axis)
        column = own @ axis
        if hinge.torque_driven:
            inertia = inertia + own - outer(column, column) * (1.0 / dot(axis, column))
            carried = carried + column * (hinge.momentum_nms / dot(axis, column))
        else:
            inertia = inertia + own
            carried = carried + column * hinge.rate_rad_s
    for index in range(len(rotors)):
        rotor = rotors[index]
        axis = spin_axis(rotor, hinges)
        if rotor.stuck:
            inertia = inertia + outer(axis, axis) * rotor.inertia_kg_m2
        else:
            carried = carried + axis * (rotor.momentum_nms + rotor.net_torque_nm * elapsed_s)
    return inertia, carried


@inline
def inertial_rate(body: Record, q: Quat, momentum_lab_nms: Vec, inertia: Mat, carried_nms: Vec) -> Vec:
    if body.seated:
        return unrotate(q, vec(body.earth_rate_lab_rad_s))
    own_nms = unrotate(q, momentum_lab_nms) - carried_nms
    if not body.yaw_only:
        return inverse(inertia) @ own_nms
    earth = unrotate(q, vec(body.earth_rate_lab_rad_s))
    return Vec(earth.x, earth.y, (own_nms.z - inertia.z.x * earth.x - inertia.z.y * earth.y) / inertia.z.z)


@inline
def momentum_slope_lab(body: Record, q: Quat, rate_rad_s: Vec, momentum_lab_nms: Vec, load_nm: Vec) -> Vec:
    """Ḣ. `rate_rad_s` is relative to the lab, whose air drags on the body."""
    drag_nm = rate_rad_s * (body.bearing_drag_nms + body.air_drag_nms2 * norm(rate_rad_s))
    gravity_lab_nm = cross(Z_AXIS, rotate(q, vec(body.cg_offset_m))) * body.weight_n
    coriolis_lab_nm = cross(vec(body.earth_rate_lab_rad_s), momentum_lab_nms)
    fixed_in_lab_nm: Vec = gravity_lab_nm + Z_AXIS * body.turbine_torque_nm - coriolis_lab_nm
    return rotate(q, vec(body.steady_torque_nm) + load_nm - drag_nm) + fixed_in_lab_nm


@inline
def move_hinge(hinge: Record, elapsed_s: float) -> None:
    """Puts a hinge where it is at a time into the step: a servo exactly, else along its last slopes."""
    if hinge.torque_driven:
        hinge.angle_rad = hinge.start_angle_rad + hinge.rate_rad_s * elapsed_s
        hinge.momentum_nms = hinge.start_momentum_nms + hinge.slope_nm * elapsed_s
        return
    excess = hinge.start_rate_rad_s - hinge.rate_command_rad_s
    left = math.exp(-elapsed_s / hinge.lag_s) if hinge.lag_s > 0.0 else 0.0
    hinge.rate_rad_s = hinge.rate_command_rad_s + excess * left
    lagging_rad = excess * hinge.lag_s * (1.0 - left)
    hinge.angle_rad = hinge.start_angle_rad + hinge.rate_command_rad_s * elapsed_s + lagging_rad


@inline
def hinge_slopes(hinges: Records, index: int, rotors: Records, rate_rad_s: Vec, elapsed_s: float) -> None:
    """For a torque-driven hinge with momentum h: its rate, and d(h·g)/dt = u + h·(ω × g)."""
    hinge = hinges[index]
    own, axis = hinge_inertia(hinge), vec(hinge.axis)
    hinge.rate_rad_s = (hinge.momentum_nms - dot(axis, own @ rate_rad_s)) / dot(axis, own @ axis)
    momentum_nms = own @ (rate_rad_s + axis * hinge.rate_rad_s)
    for at in range(len(rotors)):
        rotor = rotors[at]
        if rotor.hinge == index:
            spin_nms = rotor.momentum_nms + rotor.net_torque_nm * elapsed_s
            momentum_nms = momentum_nms + spin_axis(rotor, hinges) * spin_nms
    hinge.slope_nm = hinge.torque_nm + dot(momentum_nms, cross(rate_rad_s, axis))
