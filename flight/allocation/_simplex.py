"""A linear programme for a tick: least Σ cᵢ xᵢ with Σ xᵢ bᵢ = 0 and 0 ≤ xᵢ ≤ mostᵢ, the bᵢ being 3-vectors.

This is the simplex method with bounds, from x = 0. Every step keeps the constraints, so whatever it has when
it stops is safe to use.
"""

from airbearing.core.records import Records, layout
from airbearing.core.vector import Mat, Vec, dot, inline, inverse, transpose, vec

VARIABLE = layout(column=3, cost=float, most=float, value=float, basic=bool)
"""The last three of an array must be the unit columns, with `most` zero. They are the first basis."""

_TINY = 1e-9


@inline
def minimise(variables: Records) -> None:
    count = len(variables)
    for index in range(count):
        variables[index].value, variables[index].basic = 0.0, index >= count - 3
    basis = (count - 3, count - 2, count - 1)
    for _ in range(10 * count):
        first, second, third = variables[basis[0]], variables[basis[1]], variables[basis[2]]
        dual = inverse(Mat(vec(first.column), vec(second.column), vec(third.column)))
        entering, sign = _improving(variables, dual @ Vec(first.cost, second.cost, third.cost))
        if entering < 0:
            return
        slopes = (transpose(dual) @ vec(variables[entering].column)) * -sign
        step, leaving = variables[entering].most, entering
        for place in range(3):
            variable, slope = variables[basis[place]], slopes[place]
            if abs(slope) > _TINY:
                room = max(0.0, ((variable.most if slope > 0.0 else 0.0) - variable.value) / slope)
                if room < step or (room == step and basis[place] < leaving):
                    step, leaving = room, basis[place]
        variables[entering].value += sign * step
        for place in range(3):
            variables[basis[place]].value += slopes[place] * step
        variables[entering].basic = True
        variables[leaving].basic = False
        basis = (
            entering if basis[0] == leaving else basis[0],
            entering if basis[1] == leaving else basis[1],
            entering if basis[2] == leaving else basis[2],
        )


@inline
def _improving(variables: Records, prices: Vec) -> tuple[int, float]:
    """The first variable whose move off its bound lowers the cost, and which way. The first cannot cycle."""
    for index in range(len(variables)):
        variable = variables[index]
        if not variable.basic and variable.most > 0.0:
            sign = -1.0 if variable.value > 0.5 * variable.most else 1.0
            if sign * (variable.cost - dot(prices, vec(variable.column))) < -_TINY:
                return index, sign
    return -1, 0.0
