"""Examples 4 to 6: laws from error functions of the Euler vector, of one direction and of two.

Each run starts at rest, with k2 = 1. The energy imbalance is how far m + ½|ω|² + ∫ k2 |ω|² dt is from
constant, as a share of its value; the paper's proof of stability rests on its being zero. The paper prints
the clipped laws of examples 5 and 6 with a sign that makes them unstable; these have it corrected.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.vector import Array
from airbearing.tools.studies.reproduce import Result
from airbearing.tools.studies.reproduce.global_analysis._observatory import (
    Case,
    clipped_integral,
    compare,
    normalised_set_up,
)

_X, _Y, _Z = np.eye(3)
_OBLIQUE = np.array([2.0, -1.0, 2.0]) / 3
_FALSE_REST = "Clipped, the law has a false stable equilibrium, with the axis pointing the opposite way."


def run() -> Result:
    euler_vector = Case(
        "Example 4 from 175°",
        normalised_set_up("euler_vector", 1, math.radians(175) * _OBLIQUE),
        lambda turn: 4 * (1 - np.cos(turn.magnitude() / 2)),
    )
    two_vectors = Case(
        "Example 6 from 0.27 rad",
        normalised_set_up("two_vectors", 10, 0.27 * _OBLIQUE, clip=0.1),
        lambda turn: 10 * (_gap(turn, _X, 0.1) + _gap(turn, _Y, 0.1)),
    )
    one_vector = [
        _one_vector("linear", 175, k1=1, clip=2.0),
        _one_vector("clipped", 100, k1=10, clip=0.1),
        _one_vector("clipped", 150, k1=10, clip=0.1, trapped=_FALSE_REST),
    ]
    return compare([euler_vector, *one_vector, two_vectors])


def _one_vector(form: str, start_deg: float, k1: float, clip: float, trapped: str = "") -> Case:
    return Case(
        f"Example 5, {form}, from {start_deg}°",
        normalised_set_up("one_vector", k1, math.radians(start_deg) * _Y, axis=_Z.tolist(), clip=clip),
        lambda turn: k1 * _gap(turn, _Z, clip),
        _off_axis_rad,
        trapped,
    )


def _gap(turn: Rotation, axis: Array, clip: float) -> Array:
    return clipped_integral(turn.inv().apply(axis) - axis, clip)


def _off_axis_rad(turn: Rotation) -> Any:
    x, y, z = turn.apply(_Z).T
    return np.arctan2(np.hypot(x, y), z)
