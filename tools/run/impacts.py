"""Finds where a simulated platform met its tilt stop."""

import math
from typing import Any

import numpy as np

from airbearing.core.channels import Columns
from airbearing.core.messages import DRIVING_MODES, MODE_NAMES

_BOUNCING_S = 2.0
_MAX_LISTED = 100


class Impacts:
    """Bounces count as one impact, and a platform that starts on its stop has had none."""

    def __init__(self) -> None:
        self.found: list[dict[str, Any]] = []
        self._touched_s = -math.inf
        self._before: tuple[int, float] | None = None
        """The mode and rate of the last row."""

    def take(self, state: Columns, truth: Columns) -> None:
        """Rows that share their times."""
        for row in np.flatnonzero(truth["on_stop"]):
            t_s, before = float(truth["t_s"][row]), _figures(state, truth, row - 1) if row else self._before
            if before is not None and t_s > self._touched_s + _BOUNCING_S and len(self.found) < _MAX_LISTED:
                # A thinned log may show the mode only after the fault that the impact caused.
                mode, rate_rad_s = before[0] if before[0] in DRIVING_MODES else state["mode"][row], before[1]
                impact = {"t_s": t_s, "rate_deg_s": math.degrees(rate_rad_s), "mode": MODE_NAMES[mode]}
                self.found.append(impact | {"driven": bool(mode in DRIVING_MODES)})
            self._touched_s = t_s
        self._before = _figures(state, truth, -1)


def describe(impact: dict[str, Any]) -> str:
    how = f"while {impact['mode']}" if impact["driven"] else f"in {impact['mode']}"
    return f"it met the tilt stop at {impact['t_s']:.2f} s, at {impact['rate_deg_s']:.1f} deg/s, {how}"


def _figures(state: Columns, truth: Columns, row: Any) -> tuple[int, float]:
    return int(state["mode"][row]), math.hypot(*truth["rate_rad_s"][row])
