"""What a set of actuators can give, for planning."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.records import Record, layout
from airbearing.core.vector import Array, Vec, dot, inline, vec

_DIRECTIONS = np.array([d for d in itertools.product((1, 0, -1), repeat=3) if d > (0, 0, 0)], float)
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)

MAX_FACES = 64
STORE = layout(held_nms=3, faces=int, rows_per_nms=(MAX_FACES, 3))
"""The momentum that a set's usable devices hold, and the most that they can: |row · h| ≤ 1 for each face."""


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


def bound_store(store: Record, normals: Array, reach_nms: Array) -> None:
    """Of too many faces, the nearest are kept."""
    nearest = np.argsort(reach_nms)[:MAX_FACES]
    store["faces"] = len(nearest)
    store["rows_per_nms"][: len(nearest)] = normals[nearest] / np.maximum(reach_nms[nearest], 1e-9)[:, None]


@inline
def room_in(store: Record, momentum: Vec) -> float:
    """How many times `momentum` can be added to what is held."""
    room, held_nms = math.inf, vec(store.held_nms)
    for index in range(store.faces):
        row = vec(store.rows_per_nms[index])
        step = dot(row, momentum)
        left = max(0.0, 1.0 - math.copysign(1.0, step) * dot(row, held_nms))
        if left < room * abs(step):
            room = left / abs(step)
    return room


def _reach(rows: Array, direction: ArrayLike) -> float:
    largest = float(np.abs(rows @ np.asarray(direction)).max())
    return 1.0 / largest if largest > 0.0 else math.inf
