"""What the laws of Meyer's report (NASA TR R-361) share. Each asks for the acceleration and torque

    z = −∇m − k2 ω,    τ = I z

where m is an error function with ṁ = ∇m·ω, so that m + ½|ω|² can only fall. They damp the body's own rate and
feed nothing forward: to them a moving reference is a disturbance, as the response envelope assumes.
"""

from airbearing.core.records import Record
from airbearing.core.rotation import Quat, quat, to_rotvec, unrotate
from airbearing.core.tables import Positive, Table
from airbearing.core.vector import Vec, clamp, cross, inline, mat, norm, put, vec
from airbearing.flight.tuning import Tuning


class Gains(Table):
    k1: Positive | None = None
    """Of the attitude feedback, in 1/s²."""
    k2: Positive | None = None
    """Of the rate feedback, in 1/s."""


class SaturatedGains(Gains):
    saturation_rad: Positive | None = None


def saturated_defaults(given: Gains, tuning: Tuning, terms: int = 1) -> dict[str, float]:
    """Example 8's design: half the torque for each feedback, k1/k2 the cruise rate, and a damping ratio of ½.

    `terms` is how many times k1 the attitude feedback may add up to.
    """
    torque_limited = (terms * given.k1 if given.k1 else tuning.acceleration_rad_s2 / 2) / tuning.cruise_rad_s
    k2 = given.k2 or min(tuning.bandwidth_rad_s, torque_limited)
    k1 = given.k1 or min(k2 * tuning.cruise_rad_s, tuning.acceleration_rad_s2 / 2) / terms
    return {"k1": k1, "k2": k2, "saturation_rad": terms * k1 / k2 / k2}


def linear_defaults(given: Gains, tuning: Tuning, terms: int) -> dict[str, float]:
    """As above, for a feedback that never saturates; k1 is lowered if the damping ratio would be under ½."""
    gains = saturated_defaults(given, tuning, terms)
    return {"k1": min(gains["k1"], gains["k2"] ** 2), "k2": gains["k2"]}


@inline
def command(state: Record, gains: Record, gradient: Vec) -> None:
    """`gradient` is ∇m over k1."""
    acceleration = gradient * -gains.k1 - vec(state.rate_rad_s) * gains.k2
    put(state.torque_nm, mat(state.inertia_kg_m2) @ acceleration)


@inline
def eigenaxis_gradient(error: Quat, saturation_rad: float) -> Vec:
    """min(φ/φs, 1) c."""
    turn_rad = to_rotvec(error)
    return turn_rad / max(norm(turn_rad), saturation_rad)


@inline
def vector_gradient(state: Record, axis: Vec, clip: float) -> Vec:
    """g(d − b) × d, for the body axis b and the direction d in which the reference would point it."""
    wanted = unrotate(quat(state.error_quat), axis)
    gap = wanted - axis
    return cross(Vec(clamp(gap.x, clip), clamp(gap.y, clip), clamp(gap.z, clip)), wanted)
