"""The upper estimate for Meyer's three-mode logic, which holds from every attitude (example 9, case 2)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array
from airbearing.flight.laws.three_mode import MARGIN_RAD, OFFSET_RATE, region
from airbearing.tools.studies.envelope.lyapunov import Surfaces, UpperEstimate
from airbearing.tools.studies.envelope.model import Model


class ThreeModeEstimate:
    """From φ ≤ π and |ω| ≤ 1, in the units of `eigenaxis_model`. Call it with times to get the bound.

    The logic brakes, then flies an error that is offset by Δ, removing the offset at `offset_rate`. That
    looks to the single-mode law like a faster target.
    """

    def __init__(
        self, model: Model, margin_rad: float = MARGIN_RAD, offset_rate: float = OFFSET_RATE
    ) -> None:
        nominal = Surfaces(model, cap=1.0)
        self.entry_level, self.offset_rad = region(model.a1, model.saturation_rad, margin_rad)
        self._offset_rate = offset_rate
        self._braked = 1 / (2 * model.a1)
        self._removed = self._braked + self.offset_rad / offset_rate
        hurried = Surfaces(model._replace(a5=model.a5 + offset_rate), cap=1.0)
        self._removing = UpperEstimate(hurried, self.entry_level)
        self._after = UpperEstimate(nominal, self._removing.level(self._removed - self._braked))

    def __call__(self, times: ArrayLike) -> Array:
        return np.array([self._at(time) for time in np.atleast_1d(times)])

    def _at(self, time: float) -> float:
        if time <= self._braked:
            return math.pi
        if time >= self._removed:
            return float(self._after(time - self._removed)[0])
        offset_rad = (self._removed - time) * self._offset_rate
        return min(math.pi, float(self._removing(time - self._braked)[0]) + offset_rad)

    @property
    def steady_rad(self) -> float:
        return self._after.steady_rad

    def time_to(self, error_rad: float) -> float:
        """From when, once the offset is gone, the bound stays at or under this error."""
        return self._removed + self._after.time_to(error_rad)
