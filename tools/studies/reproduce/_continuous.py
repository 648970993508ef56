"""A scenario's own law under continuous control: it is called at every stage of an integrator."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from airbearing.core.errors import RunError
from airbearing.core.rotation import Quat, compose, normalised
from airbearing.core.vector import ZERO, Array, Vec, cross
from airbearing.flight.controller import Controller
from airbearing.tools.run.assembly import Plan, build_cycle
from airbearing.tools.run.scenario import Scenario

Reference = tuple[ArrayLike, ArrayLike, ArrayLike]
"""An attitude, with its rate and acceleration in its own axes."""
AT_REST: Reference = ((0.0, 0.0, 0.0, 1.0), ZERO, ZERO)
_QUAT, _RATE, _STORED, _LEARNED = slice(0, 4), slice(4, 7), slice(7, 10), slice(10, None)
"""The parts of the one vector that the integrator takes."""
_PROBE_S = 1e-6
"""What a law learns or integrates in a tick this short gives the rate at which it does so."""


class BareLaw:
    """The law with the scenario's gains, out of the cycle."""

    def __init__(self, scenario: Scenario) -> None:
        cycle = build_cycle(Plan(scenario.changed({"command": []})))
        self._controller = Controller(cycle.context, cycle.catalogue)
        self.context = cycle.context
        self.state, self.values = cycle.context.state, cycle.context.active.law.values
        self.state["dt_s"] = _PROBE_S

    def torque_nm(
        self,
        q: ArrayLike,
        rate_rad_s: ArrayLike,
        reference: Reference = AT_REST,
        stored_nms: ArrayLike = ZERO,
    ) -> Array:
        state = self.state
        state["quat"], state["rate_rad_s"], state["stored_momentum_nms"] = q, rate_rad_s, stored_nms
        state["reference_quat"], state["reference_rate_rad_s"] = reference[:2]
        state["reference_acceleration_rad_s2"] = reference[2]
        self._controller.guide()
        self._controller.want_torque()
        return np.array(state["torque_nm"])


@dataclass(frozen=True)
class Body:
    """J ω̇ = τ + L − ω × (J ω + h). With `stored_nms` the torque comes from h, and else from outside."""

    inertia_kg_m2: ArrayLike
    quat: ArrayLike = AT_REST[0]
    rate_rad_s: ArrayLike = ZERO
    stored_nms: ArrayLike | None = None
    outside_nm: Callable[[float], ArrayLike] = lambda _: ZERO


@dataclass(frozen=True)
class Motion:
    attitude: Rotation
    rate_rad_s: Array
    torque_nm: Array
    learned: Array
    """The law's own states, side by side."""


def fly(
    law: BareLaw,
    body: Body,
    t_s: Array,
    reference: Callable[[float], Reference] = lambda _: AT_REST,
    learned: Sequence[str] = (),
    edges_s: Sequence[float] = (),
    tolerance: float = 1e-8,
) -> Motion:
    """`learned` names those of the law's values that are states, each three or six long."""
    inertia, stored = np.array(body.inertia_kg_m2, float), body.stored_nms is not None
    inverse, stored_nms = np.linalg.inv(inertia), np.zeros(3) if body.stored_nms is None else body.stored_nms
    law.torque_nm(body.quat, body.rate_rad_s, reference(t_s[0]), stored_nms)
    states = [law.values[name] for name in learned]
    ends = np.cumsum([_LEARNED.start, *map(len, states)])

    def torque_nm(now_s: float, x: Array) -> Array:
        for state, start, end in zip(states, ends, ends[1:], strict=False):
            state[:] = x[start:end]
        return law.torque_nm(normalised(Quat(*x[_QUAT].tolist())), x[_RATE], reference(now_s), x[_STORED])

    def slope(now_s: float, x: Array) -> Array:
        torque, rate = torque_nm(now_s, x), Vec(*x[_RATE].tolist())
        momentum = Vec(*(inertia @ x[_RATE] + x[_STORED]).tolist())
        acceleration = inverse @ (np.add(torque, body.outside_nm(now_s)) - cross(rate, momentum))
        learning = (np.concatenate([[], *states]) - x[_LEARNED]) / _PROBE_S
        return np.concatenate([turning(x[_QUAT], x[_RATE]), acceleration, -torque * stored, learning])

    x = integrate(
        slope, np.hstack([body.quat, body.rate_rad_s, stored_nms, *states]), t_s, edges_s, tolerance
    )
    torques_nm = np.array([torque_nm(now_s, row) for now_s, row in zip(t_s, x, strict=True)])
    return Motion(Rotation.from_quat(x[:, _QUAT]), x[:, _RATE], torques_nm, x[:, _LEARNED])


def turning(q: Array, rate_rad_s: Array) -> Array:
    """q̇ = ½ q ⊗ ω."""
    x, y, z = rate_rad_s.tolist()
    return np.array(compose(Quat(*q.tolist()), Quat(x, y, z, 0.0)), dtype=np.float64) / 2


def integrate(
    slope: Callable[[float, Array], Array],
    start: Array,
    t_s: Array,
    edges_s: Sequence[float],
    tolerance: float,
) -> Array:
    """The states at `t_s`. No step crosses an edge, where the slope may jump."""
    states = np.tile(start, (len(t_s), 1))
    for begin_s, end_s in itertools.pairwise([t_s[0], *edges_s, t_s[-1]]):
        span_s = begin_s + 1e-12, end_s - 1e-12
        piece = solve_ivp(slope, span_s, start, dense_output=True, rtol=tolerance, atol=tolerance / 100)
        if not piece.success or piece.sol is None:
            raise RunError(f"the integration stopped at {piece.t[-1]:g} s: {piece.message}")
        within = (t_s > begin_s) & (t_s <= end_s)
        states[within], start = piece.sol(t_s[within]).T, piece.y[:, -1]
    return states


def through(
    t_s: Array, q: Array, rate_rad_s: Array, acceleration_rad_s2: Array
) -> Callable[[float], Reference]:
    """A smooth reference through the samples that the flight cycle logged."""
    curve = CubicSpline(t_s, np.hstack([q, rate_rad_s, acceleration_rad_s2]))

    def reference(now_s: float) -> Reference:
        values = curve(now_s)
        return normalised(Quat(*values[:4].tolist())), values[4:7], values[7:]

    return reference
