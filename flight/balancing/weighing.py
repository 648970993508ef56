"""Finds the centre of mass from the momentum that gravity adds while the platform is held still.

With W the weight, r the offset and R the attitude, the lab's Ḣ = W z × R r − Ω × H. A dwell gives the two
horizontal parts of Ḣ, and a Kalman filter gathers dwells at several attitudes into one r.
"""

import math
from typing import NamedTuple

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import matrix_of, rotate
from airbearing.core.vector import ZERO, Array, mat, vec
from airbearing.drivers.rig import Rig
from airbearing.flight.balancing.trim import leverage
from airbearing.flight.guidance._reference import attitude

_BLOCK_S = 0.1
_LEAST_BLOCKS = 12
_INERTIA_ERROR, _SCALE_ERROR, _MASS_ERROR = 0.3, 0.005, 0.2
"""The shares by which the rig's inertia, the measured torque and a slider's mass may be wrong."""
_AXIS_ERROR_RAD = 0.03
_UNKNOWN_M = 0.01


class Weight(NamedTuple):
    """`rows @ r` is `offset_m`: the offset along the lab's x and y."""

    rows: Array
    offset_m: Array
    sigma_m: float


class Dwell:
    def __init__(self, rig: Rig, state: Record) -> None:
        self._state, self._earth_lab_rad_s = state, rig.lab.earth_rate_lab_rad_s
        self._weight_n = rig.weight_n
        self._ticks = max(1, round(_BLOCK_S * rig.rate_hz))
        self._blocks: list[tuple[float, ...]] = []
        self._count, self._t_s, self._body_nms, self._stored_nms = 0, 0.0, ZERO, ZERO

    @property
    def lasted_s(self) -> float:
        return self._blocks[-1][0] - self._blocks[0][0]

    def add(self) -> Weight | None:
        """Takes this tick. Every few ticks there is a new result."""
        state, q = self._state, attitude(self._state)
        self._count, self._t_s = self._count + 1, self._t_s + float(state["t_s"])
        self._body_nms += rotate(q, mat(state["inertia_kg_m2"]) @ vec(state["rate_rad_s"]))
        self._stored_nms += rotate(q, vec(state["stored_momentum_nms"]))
        if self._count < self._ticks:
            return None
        turn = matrix_of(q)
        means = (value / self._count for value in (self._t_s, *self._body_nms, *self._stored_nms))
        self._blocks.append((*means, *turn.x, *turn.y))
        self._count, self._t_s, self._body_nms, self._stored_nms = 0, 0.0, ZERO, ZERO
        return self._weigh() if len(self._blocks) >= _LEAST_BLOCKS else None

    def _weigh(self) -> Weight:
        # The first quarter is left out, since the loop may still be settling.
        t_s, body_nms, stored_nms, rows = np.hsplit(
            np.array(self._blocks[len(self._blocks) // 4 :]), [1, 4, 7]
        )
        t_s = t_s[:, 0] - t_s.mean()
        total_nms, spread_s2 = body_nms + stored_nms, t_s @ t_s
        mean_nms, slope_nm = total_nms.mean(axis=0), t_s @ total_nms / spread_s2
        scatter_nms = (total_nms - mean_nms - np.outer(t_s, slope_nm))[:, :2]
        torque_nm = slope_nm + np.cross(self._earth_lab_rad_s, mean_nms)
        sigma_nm = math.hypot(
            math.sqrt((scatter_nms**2).mean() / spread_s2),
            _INERTIA_ERROR * math.hypot(*(t_s @ body_nms / spread_s2)[:2]),
            _SCALE_ERROR * math.hypot(*torque_nm[:2]),
        )
        offset_m = np.array([torque_nm[1], -torque_nm[0]]) / self._weight_n
        return Weight(rows.mean(axis=0).reshape(2, 3), offset_m, max(sigma_nm / self._weight_n, 1e-10))


class Offset:
    """What is known of the centre of mass as it is now."""

    def __init__(self, rig: Rig, positions_m: Array) -> None:
        self.value_m, self.covariance = np.zeros(3), np.eye(3) * _UNKNOWN_M**2
        self.positions_m, self._leverage = positions_m, leverage(rig)

    @property
    def sigma_m(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def at_zero_m(self) -> Array:
        return self.value_m - self._leverage @ self.positions_m

    def follow(self, positions_m: Array) -> Array:
        """Takes the sliders' new positions, and returns the shift that each should have made, as columns."""
        shifts_m = self._leverage * (positions_m - self.positions_m)
        self.value_m, self.positions_m = self.value_m + shifts_m.sum(axis=1), positions_m
        self.covariance += _MASS_ERROR**2 * shifts_m @ shifts_m.T
        self.covariance += _AXIS_ERROR_RAD**2 * (shifts_m**2).sum() * np.eye(3)
        return np.array(shifts_m)

    def surprise(self, weight: Weight) -> tuple[Array, float]:
        """How far a weight is from what was expected: in metres, and in standard deviations."""
        surprise_m = weight.offset_m - weight.rows @ self.value_m
        return surprise_m, math.sqrt(surprise_m @ np.linalg.solve(self._spread(weight), surprise_m))

    def fuse(self, weight: Weight) -> None:
        gain = np.linalg.solve(self._spread(weight), weight.rows @ self.covariance).T
        self.value_m = self.value_m + gain @ self.surprise(weight)[0]
        kept = np.eye(3) - gain @ weight.rows
        self.covariance = kept @ self.covariance @ kept.T + weight.sigma_m**2 * gain @ gain.T

    def _spread(self, weight: Weight) -> Array:
        return np.array(weight.rows @ self.covariance @ weight.rows.T + weight.sigma_m**2 * np.eye(2))
