"""The comparison model's equations of state and costate, for `extremal`. The input is (u0, u1, u2)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array, Vec, cross, dot, inline, norm, put
from airbearing.tools.studies.envelope.extremal import Problem, System, sweep
from airbearing.tools.studies.envelope.model import Cylinder, Ellipsoid, Model


def problem(model: Model, start: Cylinder | Ellipsoid) -> Problem:
    stiffness = model.a1 / (1.0 if model.smooth else model.saturation_rad)
    step = 0.2 / max(model.a4, math.sqrt(stiffness), 5.0)
    return Problem(SYSTEM, model, start, step)


def worst_runs(model: Model, start: Cylinder | Ellipsoid, times: ArrayLike) -> Array:
    """For each time, the largest error then of any run that the sweep finds: the envelope, from below."""
    return np.array([sweep(problem(model, start), time).errors[-1] for time in np.atleast_1d(times)])


@inline
def _halves(pair: Array) -> tuple[Vec, Vec]:
    return Vec(pair[0], pair[1], pair[2]), Vec(pair[3], pair[4], pair[5])


@inline
def _inputs(u: Array) -> tuple[float, Vec, Vec]:
    return u[0], Vec(u[1], u[2], u[3]), Vec(u[4], u[5], u[6])


@inline
def _eta(euler: Vec) -> float:
    """NaN past half a turn, where the model ends."""
    return math.sqrt(4.0 - dot(euler, euler))


@inline
def _gain(model: Model, euler: Vec) -> tuple[float, float]:
    """f(|ε|), and f′/|ε|."""
    if model.smooth:
        f = 1.0 / math.sqrt(1.0 + dot(euler, euler) / model.saturation_rad**2)
        return f, -(f**3) / model.saturation_rad**2
    chord = norm(euler)
    if chord < 1e-4 * model.saturation_rad:
        return 1.0 / model.saturation_rad, 0.0
    g = 2.0 * math.asin(chord / 2.0) / model.saturation_rad
    if g >= 1.0:
        return 1.0 / chord, -1.0 / chord**3
    return g / chord, (2.0 / (_eta(euler) * model.saturation_rad) - g / chord) / chord**2


@inline
def _rate(model: Model, _time: float, x: Array, u: Array, out: Array) -> None:
    (euler, rate), (u0, u1, u2) = _halves(x), _inputs(u)
    v = rate + model.a5 * u1
    a = 0.5 * (_eta(euler) * v + cross(euler, v))
    feedback = (model.a1 + model.a2 * u0) * euler + model.a3 * cross(euler, u2)
    b = -_gain(model, euler)[0] * feedback - model.a4 * rate
    put(out, (a.x, a.y, a.z, b.x, b.y, b.z))


@inline
def _costate_rate(model: Model, _time: float, x: Array, p: Array, u: Array, out: Array) -> None:
    (euler, rate), (p_euler, p_rate), (u0, u1, u2) = _halves(x), _halves(p), _inputs(u)
    v, eta, (f, f_slope) = rate + model.a5 * u1, _eta(euler), _gain(model, euler)
    pull = (model.a1 + model.a2 * u0) * p_rate + model.a3 * cross(u2, p_rate)
    a = (
        0.5 * (dot(p_euler, v) / eta * euler - cross(v, p_euler))
        + f * pull
        + f_slope * dot(pull, euler) * euler
    )
    b = model.a4 * p_rate - 0.5 * (eta * p_euler + cross(p_euler, euler))
    put(out, (a.x, a.y, a.z, b.x, b.y, b.z))


@inline
def _switching(model: Model, _time: float, x: Array, p: Array, out: Array) -> None:
    (euler, _), (p_euler, p_rate) = _halves(x), _halves(p)
    f = _gain(model, euler)[0]
    u1 = 0.5 * model.a5 * (_eta(euler) * p_euler + cross(p_euler, euler))
    u2 = model.a3 * f * cross(euler, p_rate)
    put(out, (-model.a2 * f * dot(p_rate, euler), u1.x, u1.y, u1.z, u2.x, u2.y, u2.z))


@inline
def _error_rad(x: Array, out: Array) -> float:
    euler = _halves(x)[0]
    put(out, (euler.x, euler.y, euler.z, 0.0, 0.0, 0.0))
    return 2.0 * math.atan2(norm(euler), _eta(euler))


SYSTEM = System(7, _rate, _costate_rate, _switching, _error_rad)
