"""The spherically symmetric comparison model (Meyer's table 4) and its sets of initial states.

    ε̇ = ½(η v + ε×v),  v = ω + a5 u1
    ω̇ = −f(|ε|) [(a1 + a2 u0) ε + a3 ε×u2] − a4 ω,  u0² + |u1|² + |u2|² ≤ 1

The error is φ about the axis c, with ε = 2 sin(φ/2) c and η = 2 cos(φ/2). Nothing changes when ε and ω turn
together, so only φ, |ω| and the angle between them matter. A state is the array (ε, ω).
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from airbearing.core.errors import InputError
from airbearing.core.vector import Array


class Model(NamedTuple):
    a1: float
    a4: float
    saturation_rad: float
    smooth: bool = False
    """The feedback g = f·|ε| is min(φ/φs, 1), or if smooth |ε| / √(1 + |ε|²/φs²)."""
    a2: float = 0.0
    a3: float = 0.0
    a5: float = 0.0

    def feedback(self, error_rad: Any) -> Any:
        """g(φ)."""
        if not self.smooth:
            return np.minimum(error_rad / self.saturation_rad, 1.0)
        chord = 2 * np.sin(error_rad / 2)
        return chord / np.hypot(1.0, chord / self.saturation_rad)

    def feedback_integral(self, error_rad: Any) -> Any:
        """∫g from 0 to φ, in forms that lose no digits near zero."""
        if not self.smooth:
            linear = np.minimum(error_rad, self.saturation_rad)
            return linear**2 / (2 * self.saturation_rad) + (error_rad - linear)
        k, sine, cosine = 2 / self.saturation_rad, np.sin(error_rad / 2), np.cos(error_rad / 2)
        root = np.hypot(1.0, k * sine)
        return 4 / k * np.arctan(k * (1 + k * k) * sine**2 / ((root + cosine) * (root + k * k * cosine)))


def eigenaxis_model(kappa: float, saturation_rad: float, target_rate: float = 0.0) -> Model:
    """The saturated eigenaxis law, ω′ = −κ(sat·c + ω), with rates in k1/k2 and times in k2/k1; κ = k2²/k1."""
    return Model(float(kappa), float(kappa), float(saturation_rad), a5=float(target_rate))


@dataclass(frozen=True)
class Cylinder:
    """φ ≤ error_rad and |ω| ≤ rate."""

    error_rad: float
    rate: float

    def __post_init__(self) -> None:
        if not (0 <= self.error_rad <= math.pi and self.rate >= 0):
            raise InputError(f"{self}: the error must be from 0 to π, and the rate not negative")

    def rim(self) -> tuple[Array, Array]:
        """The pairs of φ and |ω| that no other state of the set exceeds in both."""
        return np.array([self.error_rad]), np.array([self.rate])

    def farthest(self, direction: Array) -> Array:
        """The state that maximises direction·x."""
        chord = 2 * math.sin(self.error_rad / 2)
        return np.concatenate([chord * _unit(direction[:3]), self.rate * _unit(direction[3:])])

    def boundary(self, count: int) -> tuple[Array, Array]:
        """States with their outward normals: both faces, and the whole fan of normals on the edge between."""
        share, axis, heading = _plane_grid(count)
        chord, fan = 2 * math.sin(self.error_rad / 2), share * math.pi / 2
        pieces = [
            (chord * axis, share * self.rate * heading, axis, 0 * heading),
            (chord * axis, self.rate * heading, np.cos(fan) * axis, np.sin(fan) * heading),
            (share * chord * axis, self.rate * heading, 0 * axis, heading),
        ]
        both = np.vstack([np.hstack(piece) for piece in pieces])
        return both[:, :6].copy(), both[:, 6:].copy()


@dataclass(frozen=True)
class Ellipsoid:
    """|ε|² + v1 |ω|² ≤ v2."""

    v1: float
    v2: float

    def __post_init__(self) -> None:
        if not (self.v1 > 0 and 0 < self.v2 < 4):
            raise InputError(f"{self}: v1 must be positive, and v2 between 0 and 4")

    @property
    def rate(self) -> float:
        return math.sqrt(self.v2 / self.v1)

    def rim(self) -> tuple[Array, Array]:
        angle = np.linspace(0, math.pi / 2, 4001)
        return 2 * np.arcsin(math.sqrt(self.v2) * np.cos(angle) / 2), self.rate * np.sin(angle)

    def farthest(self, direction: Array) -> Array:
        radii = np.repeat([math.sqrt(self.v2), self.rate], 3)
        return np.asarray(radii * _unit(radii * direction))

    def boundary(self, count: int) -> tuple[Array, Array]:
        share, axis, heading = _plane_grid(count)
        euler, rate = np.sqrt(self.v2 * (1 - share**2)) * axis, share * self.rate * heading
        return np.hstack([euler, rate]), np.hstack([euler, self.v1 * rate])


def _plane_grid(count: int) -> tuple[Array, Array, Array]:
    """Shares from 0 to 1 against the directions of ω in a half plane, with the error axis along x."""
    share, angle = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, count), np.linspace(0, math.pi, count)))
    heading = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    return share[:, None], np.tile([1.0, 0.0, 0.0], (len(share), 1)), heading


def _unit(vector: Array) -> Array:
    return vector / (float(np.linalg.norm(vector)) or 1.0)
