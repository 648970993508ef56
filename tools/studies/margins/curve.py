"""One axis's open-loop response, and the margins that it shows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter

from airbearing.core.channels import Event

FIGURES = "gain_margin_db", "phase_margin_deg", "crossover_rad_s", "delay_margin_s", "scatter_deg"
_TRUSTED_SCATTER = 0.25
_DB = 20 / math.log(10)


class OpenLoop:
    def __init__(self, results: Sequence[Event]) -> None:
        """Several results at the same frequencies are averaged, period by period."""
        self.rad_s = np.array(results[0].data["rad_s"])
        parts = [np.array([each.data["real"], each.data["imaginary"]], float) for each in results]
        real, imaginary = np.mean(parts, axis=0)
        periods = real + 1j * imaginary
        sensitivity = periods.mean(axis=0)
        self.saturated_share: float = max(each.data["saturated_share"] for each in results)
        with np.errstate(all="ignore"):
            self.response = 1 / sensitivity - 1
            error = periods.std(axis=0, ddof=1) / math.sqrt(len(periods)) / np.abs(sensitivity) ** 2
            scatter = np.nan_to_num(error / np.abs(self.response), nan=np.inf, posinf=np.inf)
        self.scatter = median_filter(scatter, 5, mode="nearest")
        """The standard error, as a share of the response."""
        self.trusted = (self.scatter < _TRUSTED_SCATTER) & (scatter < 1) & (np.abs(self.response) > 1e-9)

    @property
    def gain_db(self) -> Any:
        return _DB * np.log(np.abs(self.response[self.trusted]))

    @property
    def phase_rad(self) -> Any:
        """Unwrapped, and between −360° and 0° where the gain is nearest to one."""
        phase = np.unwrap(np.angle(self.response[self.trusted]))
        return (
            phase - math.tau * np.ceil(phase[np.abs(self.gain_db).argmin()] / math.tau)
            if len(phase)
            else phase
        )

    def margins(self) -> dict[str, float | None]:
        """Of several crossings the nearest to instability counts. None where there is none to be seen."""
        found: dict[str, float | None] = dict.fromkeys(FIGURES)
        if self.trusted.sum() < 4:
            return found
        at, phase_rad = np.log(self.rad_s[self.trusted]), self.phase_rad
        gain, phase = CubicSpline(at, self.gain_db), CubicSpline(at, phase_rad)
        turns = range(math.floor(phase_rad.min() / math.tau), math.ceil(phase_rad.max() / math.tau) + 1)
        opposed = [x for turn in turns for x in phase.solve(turn * math.tau - math.pi, extrapolate=False)]
        # At half the sampling rate the response is real, so its phase may touch −180° without crossing.
        if abs(math.remainder(phase_rad[-1] + math.pi, math.tau)) < 1e-3:
            opposed.append(at[-1])
        found["gain_margin_db"] = min((-float(gain(x)) for x in opposed), key=abs, default=None)
        if len(crossings := gain.roots(extrapolate=False)):
            spare_rad = (phase(crossings) + math.pi) % math.tau
            signed_rad = (spare_rad + math.pi) % math.tau - math.pi
            worst = np.abs(signed_rad).argmin()
            found["phase_margin_deg"] = math.degrees(signed_rad[worst])
            found["crossover_rad_s"] = math.exp(crossings[worst])
            found["delay_margin_s"] = float((spare_rad / np.exp(crossings)).min())
            found["scatter_deg"] = math.degrees(np.interp(crossings[worst], at, self.scatter[self.trusted]))
        return found
