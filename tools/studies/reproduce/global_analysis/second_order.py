"""The second-order illustrations: envelopes that are known in closed form.

Both start anywhere in the square |x1|, |x2| ≤ 1, with |u| ≤ 1. The first is the paper's ẋ1 = −x1, ẋ2 = (2
exp(−2t) − 2 + u) x2, measured by |x|. The second, ẋ1 = x2, ẋ2 = −x1 − x2 + f·u measured by |x1|, stands in
for the system of the paper's figure 9, whose equations our copy lacks.
"""

import math

import numpy as np

from airbearing.core.vector import Array, inline, put
from airbearing.tools.studies.envelope.extremal import Problem, System, shoot, sweep
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, holds, near

_TIMES = (1, 2, 4)


class _Square:
    def farthest(self, direction: Array) -> Array:
        return np.copysign(1.0, direction)

    def boundary(self, count: int) -> tuple[Array, Array]:
        """The corners, each with its whole fan of normals."""
        angle = np.linspace(0, 2 * math.pi, 8 * count)
        normals = np.column_stack([np.cos(angle), np.sin(angle)])
        return self.farthest(normals), normals


@inline
def _decay_rate(_: float, time: float, x: Array, u: Array, out: Array) -> None:
    put(out, (-x[0], (2 * math.exp(-2 * time) - 2 + u[0]) * x[1]))


@inline
def _decay_costate(_: float, time: float, _x: Array, p: Array, u: Array, out: Array) -> None:
    put(out, (p[0], -(2 * math.exp(-2 * time) - 2 + u[0]) * p[1]))


@inline
def _decay_switching(_: float, _time: float, x: Array, p: Array, out: Array) -> None:
    out[0] = p[1] * x[1]


@inline
def _length(x: Array, out: Array) -> float:
    put(out, (x[0], x[1]))
    return math.hypot(x[0], x[1])


@inline
def _spring_rate(force: float, _time: float, x: Array, u: Array, out: Array) -> None:
    put(out, (x[1], force * u[0] - x[0] - x[1]))


@inline
def _spring_costate(_: float, _time: float, _x: Array, p: Array, _u: Array, out: Array) -> None:
    put(out, (p[1], p[1] - p[0]))


@inline
def _spring_switching(force: float, _time: float, _x: Array, p: Array, out: Array) -> None:
    out[0] = force * p[1]


@inline
def _position(x: Array, out: Array) -> float:
    put(out, (x[0], 0.0))
    return float(abs(x[0]))


_DECAY = System(1, _decay_rate, _decay_costate, _decay_switching, _length)
_SPRING = System(1, _spring_rate, _spring_costate, _spring_switching, _position)
_CASES = {
    "First system": (_DECAY, 0.0, (0.9477, 0.3857, 0.0530)),
    "Second system, f = 0": (_SPRING, 0.0, (1.1932, 0.5699, 0.2027)),
    "Second system, f = 0.2": (_SPRING, 0.2, (1.2613, 0.7397, 0.4372)),
}


def run() -> Result:
    rows: list[Row] = []
    envelopes: dict[str, tuple[Array, Array]] = {}
    for name, (system, force, envelope) in _CASES.items():
        problem = Problem(system, force, _Square(), step=0.01)
        envelopes[name] = shoot(problem, 5.0)
        for time, expected in zip(_TIMES, envelope, strict=True):
            rows.append(
                near(f"{name}: envelope at t = {time}", sweep(problem, time).errors[-1], expected, abs=1e-3)
            )
    times, exact = envelopes["First system"]
    stated = math.sqrt(2) * np.exp(1 - times - np.exp(-2 * times))
    rows.append(
        holds("First system: under √2 exp(1 − t − exp(−2t))", all(exact <= stated + 1e-9), stated="yes")
    )
    curves = [Curve(name, *envelope) for name, envelope in envelopes.items()]
    curves.append(Curve("First system, the paper's upper estimate", times, stated, "dashed"))
    return Result(rows, [Plot("Envelopes", "time", "size of the state", curves)])
