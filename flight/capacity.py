"""What a set of actuators can give, for planning."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array

_DIRECTIONS = np.array([d for d in itertools.product((1, 0, -1), repeat=3) if d > (0, 0, 0)], float)
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)


@dataclass(frozen=True)
class Capacity:
    """Two convex sets in body axes, each the x with |rows @ x| ≤ 1 in every row."""

    torque_rows_per_nm: Array
    momentum_rows_per_nms: Array
    latency_s: float = 0.0
    """From a command to the torque, beyond the tick's own period."""

    @classmethod
    def round(cls, torque_nm: float, momentum_nms: float = math.inf, latency_s: float = 0.0) -> "Capacity":
        """About the same in every direction."""
        return cls(_DIRECTIONS / torque_nm, _DIRECTIONS / momentum_nms, latency_s)

    def torque_nm(self, direction: ArrayLike) -> float:
        """How many times `direction` fits within the torque limits."""
        return _reach(self.torque_rows_per_nm, direction)

    def momentum_nms(self, direction: ArrayLike) -> float:
        return _reach(self.momentum_rows_per_nms, direction)


def _reach(rows: Array, direction: ArrayLike) -> float:
    largest = float(np.abs(rows @ np.asarray(direction)).max())
    return 1.0 / largest if largest > 0.0 else math.inf
