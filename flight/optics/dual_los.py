"""Dual line of sight: the attitude and deck angle that put the transmitter on the target and the receiver on
the source. Source: Kim, Sands and Agrawal (2007), equations 6 to 11.

r_T and r_R = Rz(p) b_R are the boresights in body axes, and e = wanted − r. The linear form solves

    | 0     −z_R   y_R   y_R | |δφ|   |e_Rx|
    | −y_R   x_R   0     0   | |δθ| = |e_Rz|
    | 0     −z_T   y_T   0   | |δψ|   |e_Tx|
    | −y_T   x_T   0     0   | |δp|   |e_Tz|

δ is the error, so the correction is −δ. The determinant y_R y_T (x_R y_T − y_R x_T) vanishes where the two
azimuths are equal or opposite: no roll can then set the two elevations apart.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from airbearing.core.rotation import (
    Quat,
    compose,
    from_rotvec,
    relative,
    rotate,
    tilt_of,
    turn_between,
    turned,
    unrotate,
    vector_part,
    wrapped,
)
from airbearing.core.vector import Z_AXIS, Vec, clamp, cross, dot, inline

_SINGULAR_SINE = math.sin(math.radians(10))
"""Within this of equal or opposite azimuths, the roll that is allowed fades to nothing."""
_LEAST_SINE = 0.02
"""Below this the linear form's matrix is too ill-conditioned to invert."""


class Form(IntEnum):
    EXACT = 0
    LINEAR = 1
    TRANSMITTER = 2


_LINEAR, _TRANSMITTER = int(Form.LINEAR), int(Form.TRANSMITTER)


class Ends(NamedTuple):
    """Unit vectors: the boresights in body axes at deck angle zero, or the directions wanted in the lab."""

    transmitter: Vec
    receiver: Vec


class Pose(NamedTuple):
    quat: Quat
    deck_rad: float


@inline
def azimuth(a: Vec) -> float:
    return math.atan2(a.y, a.x)


@inline
def about_z(a: Vec, angle_rad: float) -> Vec:
    cosine, sine = math.cos(angle_rad), math.sin(angle_rad)
    return Vec(cosine * a.x - sine * a.y, sine * a.x + cosine * a.y, a.z)


@inline
def linear_errors(r_r: Vec, r_t: Vec, e_r: Vec, e_t: Vec) -> tuple[Vec, float]:
    """Equation 11, inverted by hand: (δφ, δθ, δψ) and δp."""
    determinant = r_r.x * r_t.y - r_r.y * r_t.x
    phi = (r_t.x * e_r.z - r_r.x * e_t.z) / determinant
    theta = (r_t.y * e_r.z - r_r.y * e_t.z) / determinant
    psi = (e_t.x + r_t.z * theta) / r_t.y
    return Vec(phi, theta, psi), (e_r.x + r_r.z * theta) / r_r.y - psi


@inline
def transmitter_errors(r_t: Vec, e_t: Vec) -> Vec:
    """Equation 8: the least (δφ, δθ, δψ) that explains the transmitter's error alone."""
    a, b = Vec(0.0, -r_t.z, r_t.y), Vec(-r_t.y, r_t.x, 0.0)
    aa, ab, bb = dot(a, a), dot(a, b), dot(b, b)
    return (a * (bb * e_t.x - ab * e_t.z) + b * (aa * e_t.z - ab * e_t.x)) / (aa * bb - ab * ab)


@inline
def linear_step(pose: Pose, boresights: Ends, wanted_lab: Ends, to_y: float) -> Pose:
    """Applies −δ once, with every vector first turned about z by `to_y`. The paper has zero for that."""
    r_t, r_r = boresights.transmitter, about_z(boresights.receiver, pose.deck_rad)
    e_t, e_r = (
        unrotate(pose.quat, wanted_lab.transmitter) - r_t,
        unrotate(pose.quat, wanted_lab.receiver) - r_r,
    )
    turn, deck = linear_errors(about_z(r_r, to_y), about_z(r_t, to_y), about_z(e_r, to_y), about_z(e_t, to_y))
    return Pose(turned(pose.quat, -about_z(turn, -to_y)), pose.deck_rad - deck)


@inline
def transmitter_step(q: Quat, r_t: Vec, target_lab: Vec) -> Quat:
    to_y = 0.5 * math.pi - azimuth(r_t)
    turn = transmitter_errors(about_z(r_t, to_y), about_z(unrotate(q, target_lab) - r_t, to_y))
    return turned(q, -about_z(turn, -to_y))


@inline
def triad(first: Vec, second: Vec, first_lab: Vec, second_lab: Vec) -> Quat:
    """The attitude that takes `first` to `first_lab`, and `second` as near to `second_lab` as it can go."""
    q = from_rotvec(turn_between(first, first_lab))
    have, want = cross(first_lab, rotate(q, second)), cross(first_lab, second_lab)
    return compose(from_rotvec(first_lab * math.atan2(dot(cross(have, want), first_lab), dot(have, want))), q)


@inline
def exact_pose(boresights: Ends, wanted_lab: Ends, near_rad: float) -> tuple[Pose, bool]:
    """Of the two solutions, that whose deck angle is nearer `near_rad`; and whether there is one at all.

    The deck sets the angle between the boresights to that between the ends, and the body does the rest.
    """
    r_t, b_r = boresights
    cosine = (dot(wanted_lab.transmitter, wanted_lab.receiver) - r_t.z * b_r.z) / (
        math.hypot(r_t.x, r_t.y) * math.hypot(b_r.x, b_r.y)
    )
    apart_rad = wrapped(near_rad + azimuth(b_r) - azimuth(r_t))
    deck_rad = near_rad - apart_rad + math.copysign(math.acos(clamp(cosine, 1.0)), apart_rad)
    q = triad(r_t, about_z(b_r, deck_rad), wanted_lab.transmitter, wanted_lab.receiver)
    return Pose(q, deck_rad), abs(cosine) <= 1.0


@inline
def deck_toward(pose: Pose, b_r: Vec, source_lab: Vec) -> float:
    """The deck angle, nearest the present one, that gives the receiver the source's azimuth."""
    return pose.deck_rad + wrapped(azimuth(unrotate(pose.quat, source_lab)) - azimuth(b_r) - pose.deck_rad)


@inline
def aim(form: int, pose: Pose, boresights: Ends, wanted_lab: Ends, max_tilt_rad: float) -> tuple[Pose, bool]:
    """Where to go from `pose`, and whether the geometry allows what the form asks.

    Where it does not, the transmitter keeps the target, the roll about it goes as far as is allowed, and the
    deck keeps the source's azimuth. That pose is continuous through the singular geometry.
    """
    r_t, b_r = boresights
    level = triad(r_t, Z_AXIS, wanted_lab.transmitter, Z_AXIS)
    if tilt_of(level) >= max_tilt_rad:
        return pose, False
    most_roll_rad = math.acos(math.cos(max_tilt_rad) / math.cos(tilt_of(level)))
    level_deck_rad = deck_toward(Pose(level, pose.deck_rad), b_r, wanted_lab.receiver)
    sine = math.sin(level_deck_rad + azimuth(b_r) - azimuth(r_t))
    if form == _TRANSMITTER:
        q, possible = transmitter_step(pose.quat, r_t, wanted_lab.transmitter), True
    else:
        exact, possible = exact_pose(boresights, wanted_lab, level_deck_rad)
        q, most_roll_rad = exact.quat, most_roll_rad * min(1.0, abs(sine) / _SINGULAR_SINE)
    turn = relative(level, q)
    roll_rad = 2.0 * math.atan2(dot(vector_part(turn), r_t), turn.w)
    if abs(roll_rad) > most_roll_rad:
        q, possible = turned(level, r_t * clamp(roll_rad, most_roll_rad)), form == _TRANSMITTER
    elif form == _LINEAR and possible:
        apart_rad = wrapped(pose.deck_rad + azimuth(b_r) - azimuth(r_t))
        # From a deck angle that is near singular, or on the other side of it, the step would go astray.
        if math.sin(apart_rad) * math.copysign(1.0, sine) > max(_LEAST_SINE, 0.5 * abs(sine)):
            # With y midway between the boresights, neither y_R nor y_T can vanish.
            return linear_step(pose, boresights, wanted_lab, 0.5 * (math.pi - apart_rad) - azimuth(r_t)), True
    return Pose(q, deck_toward(Pose(q, pose.deck_rad), b_r, wanted_lab.receiver)), possible
