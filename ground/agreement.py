"""How well each sensor agrees with the filter, and what the filter has learnt about it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from airbearing.core.channels import Columns, Event

_WARNINGS = {"sensor_noisy": "noise", "sensor_misaligned": "offset", "sensor_late": "delay"}


class Fit(NamedTuple):
    sigmas: float
    """The rms residual on each axis, in units of what the filter expected."""
    rejected_share: float
    readings: int


def fit_of(residuals: Columns, device: int) -> Fit | None:
    """From a stretch of `/residual`; None if it holds no new reading of that device."""
    squares, rejected = residuals["normalised_square"][:, device], residuals["rejected"][:, device]
    # A row is repeated until the next reading.
    new = 1 + np.flatnonzero((np.diff(squares) != 0) & np.isfinite(squares[1:]))
    if not len(new):
        return None
    axes = np.count_nonzero(residuals["residual_rad"][new, device], axis=1).clip(1)
    rejected_share = min(1.0, float(rejected[-1] - rejected[0]) / len(new))
    return Fit(math.sqrt(np.mean(squares[new] / axes)), rejected_share, len(new))


def warned_of(events: Iterable[Event]) -> set[tuple[str, str]]:
    """Each device's name with `noise`, `offset` or `delay`, where the filter has found that it matters."""
    return {
        (event.data.get("device", ""), _WARNINGS[event.name])
        for event in events
        if event.kind == "fault" and event.name in _WARNINGS
    }
