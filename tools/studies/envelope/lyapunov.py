"""The guaranteed upper estimate of a response envelope (Meyer's table 2).

With s = sin(φ/2), the function

    V = ∫g + 2 a4 (1 − cos(φ/2)) + |ω|²/(2 a1) + s c·ω

changes at W0 + y1·P + y2·Q under a target motion y1 and a disturbing acceleration y2. A level that moves at
the greatest such rate on its own surface is never overtaken by a run, so the largest φ on that surface is a
bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

from airbearing.core.errors import InputError, RunError
from airbearing.core.vector import Array
from airbearing.tools.studies.envelope.model import Cylinder, Ellipsoid, Model

_LEAST_LEVEL = 1e-20
_NEAR = 1e-3
"""How close, as a fraction, the level comes to its steady value before it is held."""
_FOREVER = 1e9


class Sizes(NamedTuple):
    """What a disturbance may grow with."""

    feedback: Array
    """g(φ)"""
    rate: Array
    """|ω|"""
    command: Array
    """|g c + (a4/a1) ω|, the commanded acceleration over a1"""


Disturbance = Callable[[Sizes], Any]
"""A bound on |y2|, besides the model's own perturbations."""


def undisturbed(_: Sizes) -> float:
    return 0.0


def value(model: Model, error_rad: Any, along: Any, across: Any = 0.0) -> Any:
    """V, for a rate with these parts along and across the error axis."""
    attitude = model.feedback_integral(error_rad) + 4 * model.a4 * np.sin(error_rad / 4) ** 2
    return attitude + (along**2 + across**2) / (2 * model.a1) + np.sin(error_rad / 2) * along


def worst_change(model: Model, disturbance: Disturbance, error_rad: Any, along: Any, across: Any) -> Any:
    """W, the greatest dV/dt that the admissible inputs can cause at a state."""
    sine, cosine, g = np.sin(error_rad / 2), np.cos(error_rad / 2), model.feedback(error_rad)
    free = -(model.a4 / model.a1 - cosine / 2) * (along**2 + across**2) - model.a1 * g * sine
    p_squared = (g + model.a4 * sine + cosine * along / 2) ** 2 + across**2 / 4
    q_along, q_across = along / model.a1 + sine, across / model.a1
    joint = model.a5**2 * p_squared + g**2 * ((model.a2 * q_along) ** 2 + (model.a3 * q_across) ** 2)
    extra = disturbance(_sizes(model, g, along, across)) * np.hypot(q_along, q_across)
    return free + np.sqrt(joint) + extra


def _sizes(model: Model, g: Any, along: Any, across: Any) -> Sizes:
    ratio = model.a4 / model.a1
    return Sizes(g, np.hypot(along, across), np.hypot(g + ratio * along, ratio * across))


def rate_cap(model: Model, disturbance: Disturbance, initial_rate: float) -> float | None:
    """The least |ω|, not below the initial one, at which the rate can only fall. None if there is none.

    The search relies on the disturbance being convex in ω, as sums of norms and their excesses are.
    """
    g = np.linspace(0, model.feedback(math.pi), 41)[:, None]
    angle = np.linspace(0, math.pi, 721)
    cosine, sine = np.cos(angle), np.sin(angle)
    push = -model.a1 * g * cosine + g * np.hypot(model.a2 * cosine, model.a3 * sine)

    def growth(rate: float) -> float:
        sizes = _sizes(model, g, rate * cosine, rate * sine)
        return float(np.max(push + disturbance(sizes))) - model.a4 * rate

    if growth(initial_rate) <= 0:
        return initial_rate
    spans = minimize_scalar(
        lambda log: growth(initial_rate + math.exp(log)), bounds=(-12, 12), method="bounded"
    )
    safe = initial_rate + math.exp(spans.x)
    return float(brentq(growth, initial_rate, safe)) if growth(safe) <= 0 else None


@dataclass(frozen=True)
class Surfaces:
    """The level surfaces of V inside the cylinder |ω| ≤ cap."""

    model: Model
    cap: float = math.inf
    disturbance: Disturbance = undisturbed

    def __post_init__(self) -> None:
        if not (self.model.a1 > 0 and self.model.a4 / self.model.a1 > 0.5 and self.model.saturation_rad > 0):
            raise InputError(
                "the Lyapunov function needs a positive saturation and a4/a1 > 1/2: normalise time"
            )

    def least_level(self, error_rad: float) -> float:
        """The lowest surface that reaches this error."""
        return float(value(self.model, error_rad, -min(self.cap, self.model.a1 * math.sin(error_rad / 2))))

    def largest_error(self, level: float) -> float:
        """φ⁺."""
        return _error_at(self.least_level, level)

    def fastest_change(self, level: float) -> float:
        """The greatest W on a surface. A grid errs on the unsafe side, so its best point is refined."""
        low = 0.0 if math.isinf(self.cap) else _error_at(lambda e: value(self.model, e, self.cap), level)
        high = self.largest_error(level)
        # W has a crease at the saturation angle, and may have a peak on either side of it.
        edges = sorted({low, min(max(self.model.saturation_rad, low), high), high})
        return max(self._peak(level, a, b) for a, b in zip(edges, edges[1:] or edges, strict=False))

    def _peak(self, level: float, low: float, high: float) -> float:
        window, best = np.array([[0.0, 1.0], [0.0, 1.0]]), -math.inf
        for count in (41, 21, 21):
            rows, columns = np.linspace(window[:, 0], window[:, 1], count).T
            # Cosine spacing, since the sphere's radius goes as a square root near the ends.
            error = low + (high - low) * np.sin(rows * math.pi / 2)[:, None] ** 2
            change = worst_change(self.model, self.disturbance, error, *self._rates(level, error, columns))
            row, column = np.unravel_index(np.argmax(change), change.shape)
            best = max(best, float(change[row, column]))
            reach = np.diff(window) / (count - 1) * [-1, 1]
            window = np.clip(np.array([[rows[row]], [columns[column]]]) + reach, 0, 1)
        return best

    def _rates(self, level: float, error_rad: Array, share: Array) -> tuple[Array, Array]:
        """At one φ the surface is a sphere about −a1·s·c. `share` runs from its inner pole to the cap."""
        centre = self.model.a1 * np.sin(error_rad / 2)
        squared = 2 * self.model.a1 * (level - value(self.model, error_rad, 0.0)) + centre**2
        radius = np.sqrt(np.maximum(squared, 0.0))
        with np.errstate(over="ignore"):
            rim = (squared + centre**2 - self.cap**2) / np.maximum(2 * radius * centre, 1e-300)
        polar = share * np.arccos(np.clip(rim, -1, 1))
        return radius * np.cos(polar) - centre, radius * np.sin(polar)


def _error_at(rising: Callable[[float], float], level: float) -> float:
    """The error, from 0 to π, at which a rising function of it reaches `level`."""
    if rising(0.0) >= level:
        return 0.0
    if rising(math.pi) <= level:
        return math.pi
    return float(brentq(lambda error: rising(error) - level, 0, math.pi, xtol=1e-18, rtol=1e-12, maxiter=400))


class UpperEstimate:
    """The level's history from a given start. Call it with times to get the bound in radians."""

    def __init__(self, surfaces: Surfaces, level: float) -> None:
        self.surfaces = surfaces
        self._ceiling = math.log(surfaces.least_level(math.pi))
        self._end_time, self._end = 0.0, math.log(max(level, 10 * _LEAST_LEVEL))
        self._history: Callable[[float], Array] | None = None
        if self._end < self._ceiling:
            self._integrate(self._end)

    def _growth(self, log_level: float) -> float:
        level = math.exp(min(max(log_level, math.log(_LEAST_LEVEL) - 1), self._ceiling))
        return self.surfaces.fastest_change(level) / level

    def _integrate(self, start: float) -> None:
        """In the logarithm and with error control: fixed steps in V itself give a bound that is too low."""
        sense = math.copysign(1, self._growth(start))

        def room(_: float, log_level: Any) -> float:
            to_an_end = min(self._ceiling - log_level[0], log_level[0] - math.log(_LEAST_LEVEL))
            return float(min(to_an_end, sense * self._growth(log_level[0] + sense * _NEAR)))

        room.terminal = True  # type: ignore[attr-defined]
        if room(0.0, [start]) > 0:
            solution = solve_ivp(
                lambda _, log_level: [self._growth(log_level[0])],
                (0, _FOREVER),
                [start],
                events=room,
                dense_output=True,
                rtol=1e-6,
                atol=1e-5,
            )
            if not solution.success:
                raise RunError(f"the Lyapunov level could not be integrated: {solution.message}")
            self._end_time, self._end, self._history = float(solution.t[-1]), solution.y[0, -1], solution.sol
        # A level is held on the safe side of its steady value.
        self._end += _NEAR * (sense > 0)

    def level(self, time: float) -> float:
        return math.exp(self._history(time)[0] if self._history and time < self._end_time else self._end)

    def __call__(self, times: ArrayLike) -> Array:
        """π wherever nothing is certified."""
        return np.array([self.surfaces.largest_error(self.level(time)) for time in np.atleast_1d(times)])

    @property
    def steady_rad(self) -> float:
        return float(self(self._end_time)[0])

    def time_to(self, error_rad: float) -> float:
        """From when the bound stays at or under this error; infinite if it never does."""
        if self.steady_rad > error_rad:
            return math.inf
        if self(0.0)[0] <= error_rad:
            return 0.0
        level = self.surfaces.least_level(error_rad)
        return float(brentq(lambda time: math.log(self.level(time) / level), 0, self._end_time))


def upper_estimate(
    model: Model, start: Cylinder | Ellipsoid, disturbance: Disturbance = undisturbed, capped: bool = True
) -> UpperEstimate:
    """Bounds every run from `start`. `capped` tightens it, by leaving out rates that no run can reach."""
    cap = rate_cap(model, disturbance, start.rate) if capped else None
    surfaces = Surfaces(model, math.inf if cap is None else cap, disturbance)
    return UpperEstimate(surfaces, float(np.max(value(model, *start.rim()))))
