"""How long the filter may go on the gyro alone, about axes whose sensors are silent, blind or denied."""

import math

import numpy as np

from airbearing.core.vector import Array
from airbearing.flight.context import Context
from airbearing.flight.estimation._estimate import Estimate
from airbearing.flight.estimation._frame import beyond, locked_axes, span

_BRIEF_S, _BRIEF_FACTOR = 5.0, 4.0
"""A short gap may cost more, since it can fall in the first slew, before the gyro's mount has been learnt."""


class Coasting:
    def __init__(self, context: Context, estimate: Estimate, max_error_rad: float) -> None:
        self._context, self._estimate, self._max_error_rad = context, estimate, max_error_rad
        self._in_use = b""
        self._weights: Array | None = None
        """How much of each lab axis lies among those that have lost their sensors."""
        self._since_s = self._first_variance = 0.0
        self._sensors = ""
        self.too_long: str | None = None

    def review(self, in_use: Array) -> None:
        if in_use.tobytes() != self._in_use:
            self._in_use = in_use.tobytes()
            self._find_axes(in_use)
        self.too_long = None
        if self._weights is not None:
            lasted_s = self._context.state["t_s"] - self._since_s
            error_rad = 3 * math.sqrt(max(0.0, self._variance() - self._first_variance))
            brief = lasted_s < _BRIEF_S and self._estimate.gyro is not None
            if error_rad > self._max_error_rad * (_BRIEF_FACTOR if brief else 1.0):
                off = f"the attitude may be {math.degrees(error_rad):.1f} deg off"
                self.too_long = f"after {lasted_s:.0f} s without {self._sensors}, {off}"

    def _find_axes(self, in_use: Array) -> None:
        sees = {device.name: self._estimate.shares[device.name].sees_lab for device in self._estimate.devices}
        lapsed = [name for name, used in zip(sees, in_use, strict=True) if len(sees[name]) and not used]
        seen = span([locked_axes(self._context.rig), *(sees[name] for name in sees if name not in lapsed)])
        lost = beyond(span(sees[name] for name in lapsed), seen, 0.9)
        was_coasting, self._sensors = self._weights is not None, " and ".join(lapsed)
        self._weights = np.square(lost).sum(axis=0) / len(lost) if len(lost) else None
        if self._weights is not None:
            self._since_s = self._since_s if was_coasting else self._context.state["t_s"]
            self._first_variance = min(self._variance(), self._first_variance if was_coasting else math.inf)

    def _variance(self) -> float:
        return float(self._weights @ self._estimate.shown["attitude_sigma_lab_rad"] ** 2)
