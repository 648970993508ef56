"""Hamilton quaternions, scalar last, for kernels and plain Python. They agree with scipy's `Rotation`."""

import math
from typing import Any, NamedTuple

from airbearing.core.vector import X_AXIS, Y_AXIS, Z_AXIS, Mat, Vec, cross, dot, inline, norm, unit


class Quat(NamedTuple):
    x: float
    y: float
    z: float
    w: float


@inline
def quat(array: Any) -> Quat:
    return Quat(array[0], array[1], array[2], array[3])


@inline
def vector_part(q: Quat) -> Vec:
    return Vec(q.x, q.y, q.z)


@inline
def conjugate(q: Quat) -> Quat:
    return Quat(-q.x, -q.y, -q.z, q.w)


@inline
def normalised(q: Quat) -> Quat:
    scale = 1.0 / math.sqrt(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w)
    return Quat(q.x * scale, q.y * scale, q.z * scale, q.w * scale)


@inline
def compose(a: Quat, b: Quat) -> Quat:
    """a ⊗ b: first b, then a."""
    return Quat(
        a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
        a.w * b.y + a.y * b.w + a.z * b.x - a.x * b.z,
        a.w * b.z + a.z * b.w + a.x * b.y - a.y * b.x,
        a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
    )


@inline
def relative(origin: Quat, q: Quat) -> Quat:
    """origin⁻¹ ⊗ q, the short way round: w ≥ 0."""
    r = compose(conjugate(origin), q)
    return r if r.w >= 0.0 else Quat(-r.x, -r.y, -r.z, -r.w)


@inline
def rotate(q: Quat, v: Vec) -> Vec:
    """With q an attitude: from body axes to the lab's."""
    twice = cross(vector_part(q), v) * 2.0
    return v + twice * q.w + cross(vector_part(q), twice)


@inline
def unrotate(q: Quat, v: Vec) -> Vec:
    """With q an attitude: from the lab's axes to the body's."""
    return rotate(conjugate(q), v)


@inline
def matrix_of(q: Quat) -> Mat:
    return Mat(unrotate(q, X_AXIS), unrotate(q, Y_AXIS), unrotate(q, Z_AXIS))


@inline
def from_rotvec(turn_rad: Vec) -> Quat:
    angle = norm(turn_rad)
    scale = math.sin(0.5 * angle) / angle if angle > 0.0 else 0.5
    return Quat(turn_rad.x * scale, turn_rad.y * scale, turn_rad.z * scale, math.cos(0.5 * angle))


@inline
def angle_of(q: Quat) -> float:
    """In [0, π]."""
    return 2.0 * math.atan2(norm(vector_part(q)), abs(q.w))


@inline
def to_rotvec(q: Quat) -> Vec:
    return unit(vector_part(q)) * math.copysign(angle_of(q), q.w)


@inline
def turned(q: Quat, turn_rad: Vec) -> Quat:
    """An attitude after a turn given in its own body axes."""
    return normalised(compose(q, from_rotvec(turn_rad)))


@inline
def tilt_of(q: Quat) -> float:
    """The angle between the body's z and the lab's."""
    return 2.0 * math.atan2(math.sqrt(q.x * q.x + q.y * q.y), math.sqrt(q.z * q.z + q.w * q.w))


@inline
def perpendicular(a: Vec) -> Vec:
    """Some unit vector at right angles to the unit vector `a`."""
    return unit(cross(a, X_AXIS if abs(a.x) < 0.7 else Y_AXIS))


@inline
def turn_between(a: Vec, b: Vec) -> Vec:
    """The shortest rotation vector that takes the unit vector `a` to `b`."""
    axis = cross(a, b)
    angle = math.atan2(norm(axis), dot(a, b))
    return (unit(axis) if norm(axis) > 1e-15 else perpendicular(a)) * angle


@inline
def wrapped(angle_rad: float) -> float:
    """In [−π, π)."""
    return (angle_rad + math.pi) % (2.0 * math.pi) - math.pi
