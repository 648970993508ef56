"""The response envelope itself, from runs that satisfy the maximum principle (Meyer's table 3).

Every value here is reached by an admissible run, so it is a lower estimate, never a guarantee. `shoot` starts
extremals from a grid, and can look converged while missing a late worst case by orders of magnitude. `sweep`
climbs to the worst run for one final time, and mends that.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.vector import Array


class System(NamedTuple):
    """ẋ = F(t, x, u) with |u| ≤ 1. The functions are `@inline`, and write their result into `out`."""

    inputs: int
    rate: Callable[..., None]
    """(parameters, t, x, u, out): F"""
    costate_rate: Callable[..., None]
    """(parameters, t, x, p, u, out): −F_xᵀ p"""
    switching: Callable[..., None]
    """(parameters, t, x, p, out): F_uᵀ p"""
    measure: Callable[..., float]
    """(x, out): returns the size of the error; `out` is the direction of its gradient"""


class InitialSet(Protocol):
    """A convex set of states."""

    def farthest(self, direction: Array) -> Array: ...
    def boundary(self, count: int) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class Problem:
    system: System
    parameters: Any
    start: InitialSet
    step: float


class Run(NamedTuple):
    start: Array
    inputs: Array
    """One row for each step, held over it."""
    errors: Array
    """At the start and after each step."""


def shoot(problem: Problem, horizon: float, count: int = 41) -> tuple[Array, Array]:
    """Times, and the largest error at each among the extremals from a grid on the initial set's boundary."""
    problem, steps = _fitted(problem, horizon)
    largest = np.zeros(steps + 1)
    for run in _extremals(problem, steps, count):
        np.fmax(largest, run.errors, out=largest)
    return np.linspace(0, horizon, steps + 1, dtype=np.float64), largest


def sweep(problem: Problem, time: float, random_starts: int = 4, seed: int = 0) -> Run:
    """The worst run found for the error at `time`. There are local maxima, hence several starts."""
    rng = np.random.default_rng(seed)
    problem, steps = _fitted(problem, time)
    best = max(_extremals(problem, steps, 7), key=lambda run: np.nan_to_num(run.errors[-1]))

    def guess(weight: float) -> tuple[Array, Array]:
        start = problem.start.farthest(rng.normal(size=best.start.shape))
        push = rng.normal(size=problem.system.inputs)
        push /= np.linalg.norm(push)
        return best.start + weight * (start - best.start), best.inputs + weight * (push - best.inputs)

    # The grid's best often has ε and ω in line, a saddle where the sideways input never acts: nudge it off.
    guesses = [guess(0.0), guess(0.05), *(guess(1.0) for _ in range(random_starts))]
    return max((_climb(problem, *each) for each in guesses), key=lambda run: np.nan_to_num(run.errors[-1]))


def _fitted(problem: Problem, time: float) -> tuple[Problem, int]:
    """The problem with a step that divides `time`, and the number of steps."""
    steps = max(1, math.ceil(time / problem.step - 1e-9))
    return replace(problem, step=time / steps), steps


def _extremals(problem: Problem, steps: int, count: int) -> Iterator[Run]:
    extremal = _compile(problem.system).extremal
    for start, normal in zip(*problem.start.boundary(count), strict=True):
        run = Run(start, np.empty((steps, problem.system.inputs)), np.empty(steps + 1))
        extremal(problem.parameters, problem.step, start, normal, run.inputs, run.errors)
        yield run


def _climb(problem: Problem, start: Array, inputs: Array) -> Run:
    """Moves start and inputs toward their maximisers, halving the move until the final error rises."""
    kernels = _compile(problem.system)
    states, wanted = np.empty((len(inputs) + 1, len(start))), np.empty_like(inputs)

    def fly(start: Array, inputs: Array) -> Run:
        errors = np.empty(len(states))
        kernels.forward(problem.parameters, problem.step, start, inputs, states, errors)
        return Run(start, inputs, errors)

    run, move = fly(start, inputs), 1.0
    for _ in range(400):
        costate = kernels.backward(problem.parameters, problem.step, states, run.inputs, wanted)
        start_change, input_change = problem.start.farthest(costate) - run.start, wanted - run.inputs
        move = min(1.0, 2 * move)
        while True:
            trial = fly(run.start + move * start_change, run.inputs + move * input_change)
            if trial.errors[-1] > run.errors[-1]:
                break
            move /= 2
            if move < 1e-4:
                return run
        run, gain = trial, trial.errors[-1] - run.errors[-1]
        if gain < 1e-6 * move * run.errors[-1]:
            break
    return run


class _Kernels(NamedTuple):
    extremal: Callable[..., None]
    forward: Callable[..., None]
    backward: Callable[..., Array]


_RK4 = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
"""Each stage's place in the step, and its weight."""


@kernel
def _normalise(vector: Array) -> None:
    """A costate's length does not matter, and would overflow. Zero stays zero: a singular arc."""
    squared = 0.0
    for element in vector:
        squared += element * element
    if squared > 0.0:
        scale = 1.0 / math.sqrt(squared)
        for index in range(len(vector)):
            vector[index] *= scale


@kernel
def _blend(out: Array, base: Array, slope: Array, scale: float) -> None:
    for index in range(len(out)):
        out[index] = base[index] + scale * slope[index]


@cache
def _compile(system: System) -> _Kernels:
    _, rate, costate_rate, switching, measure = system

    @kernel
    def extremal(
        parameters: Any, step: float, start: Array, normal: Array, inputs: Array, errors: Array
    ) -> None:
        x, p = start.copy(), normal.copy()
        x_from, p_from, x_stage, p_stage, dx, dp = np.zeros((6, len(x)))
        errors[0] = measure(x, x_stage)
        for k, u in enumerate(inputs):
            switching(parameters, k * step, x, p, u)
            _normalise(u)
            _blend(x_from, x, dx, 0.0)
            _blend(p_from, p, dp, 0.0)
            for place, weight in _RK4:
                _blend(x_stage, x_from, dx, place * step)
                _blend(p_stage, p_from, dp, place * step)
                rate(parameters, (k + place) * step, x_stage, u, dx)
                costate_rate(parameters, (k + place) * step, x_stage, p_stage, u, dp)
                _blend(x, x, dx, weight * step)
                _blend(p, p, dp, weight * step)
            _normalise(p)
            errors[k + 1] = measure(x, x_stage)

    @kernel
    def forward(
        parameters: Any, step: float, start: Array, inputs: Array, states: Array, errors: Array
    ) -> None:
        stage, dx = np.zeros((2, len(start)))
        _blend(states[0], start, dx, 0.0)
        errors[0] = measure(start, stage)
        for k, u in enumerate(inputs):
            before, after = states[k], states[k + 1]
            _blend(after, before, dx, 0.0)
            for place, weight in _RK4:
                _blend(stage, before, dx, place * step)
                rate(parameters, (k + place) * step, stage, u, dx)
                _blend(after, after, dx, weight * step)
            errors[k + 1] = measure(after, stage)

    @kernel
    def backward(parameters: Any, step: float, states: Array, inputs: Array, wanted: Array) -> Array:
        p, p_from, stage, dp, x, chord = np.zeros((6, states.shape[1]))
        measure(states[-1], p)
        for k in range(len(inputs) - 1, -1, -1):
            _blend(p_from, p, dp, 0.0)
            _blend(chord, states[k], states[k + 1], -1.0)
            for place, weight in _RK4:
                _blend(x, states[k + 1], chord, place)
                _blend(stage, p_from, dp, -place * step)
                costate_rate(parameters, (k + 1 - place) * step, x, stage, inputs[k], dp)
                _blend(p, p, dp, -weight * step)
            _blend(x, states[k + 1], chord, 0.5)
            _blend(stage, p, p_from, 1.0)
            switching(parameters, (k + 0.5) * step, x, stage, wanted[k])
            _normalise(wanted[k])
            _normalise(p)
        return p.copy()

    return _Kernels(extremal, forward, backward)
