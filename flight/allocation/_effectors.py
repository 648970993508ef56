"""Weighted least-norm solutions of Q x = y within bounds, for a CMG array's gimbals and rotors."""

import math

from airbearing.core.records import Records, layout
from airbearing.core.vector import IDENTITY, Mat, Vec, cross, determinant, dot, inline, inverse, outer, vec

EFFECTOR = layout(column=3, weight=float, least=float, most=float, value=float, step=float)
"""A column of Q and its x. One of weight zero takes no part, but keeps the value that it has been given."""

_ROUNDING = 1e-10
"""Damping that keeps the inverse finite exactly on a singularity."""


@inline
def gram_of(effectors: Records, axes: Vec) -> Mat:
    """Q W Qᵀ, with ones in place of the axes that are not controlled."""
    gram = Mat(Vec(1.0 - axes.x, 0.0, 0.0), Vec(0.0, 1.0 - axes.y, 0.0), Vec(0.0, 0.0, 1.0 - axes.z))
    for index in range(len(effectors)):
        column = vec(effectors[index].column)
        gram = gram + outer(column, column * effectors[index].weight)
    return gram


@inline
def adjugate(gram: Mat) -> Mat:
    """det G · G⁻¹ of a symmetric matrix, which stays finite where G is singular."""
    return Mat(cross(gram.y, gram.z), cross(gram.z, gram.x), cross(gram.x, gram.y))


@inline
def least_gain(gram: Mat) -> float:
    """1/√trace(G⁻¹): Q's least singular value near a singularity, and at least 0.58 of it anywhere."""
    minors = adjugate(gram)
    return math.sqrt(max(0.0, determinant(gram)) / (abs(minors.x.x + minors.y.y + minors.z.z) + 1e-9))


@inline
def total(effectors: Records) -> Vec:
    """Q x."""
    output = Vec(0.0, 0.0, 0.0)
    for index in range(len(effectors)):
        output = output + vec(effectors[index].column) * effectors[index].value
    return output


@inline
def add_solution(effectors: Records, gram: Mat, damping: float, wanted: Vec) -> None:
    """Adds W Qᵀ (G + λ)⁻¹ y to the steps."""
    multiplier = inverse(gram + IDENTITY * (damping + _ROUNDING)) @ wanted
    for index in range(len(effectors)):
        effector = effectors[index]
        effector.step += effector.weight * dot(vec(effector.column), multiplier)


@inline
def take_steps(effectors: Records, share: float) -> tuple[float, int]:
    """Takes up to `share` of every step, until one meets a bound. Returns the share taken, and which one."""
    blocking = -1
    for index in range(len(effectors)):
        effector = effectors[index]
        room = max(
            0.0, effector.most - effector.value if effector.step > 0.0 else effector.value - effector.least
        )
        if abs(effector.step) * share > room + 1e-12:
            share, blocking = room / abs(effector.step), index
    for index in range(len(effectors)):
        effector = effectors[index]
        effector.value, effector.step = effector.value + share * effector.step, 0.0
    return share, blocking
