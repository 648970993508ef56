"""Turns a user's samples into evenly spaced rows of attitude, rate and acceleration that agree."""

import math

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import Quat, compose, conjugate, quat, turned
from airbearing.core.vector import Array, Vec, cross, inline, put, vec
from airbearing.flight.guidance._trajectory_curve import curve_through
from airbearing.flight.guidance._trajectory_source import Samples

ROW = layout(quat=4, rate_rad_s=3, acceleration_rad_s2=3)
"""The acceleration is the mean until the next row."""
_NUDGE_S = 1e-4
_BLOCK_ROWS = 8192
"""Few enough that the arithmetic stays in the processor's cache."""


def tabulate(samples: Samples, t_s: Array, smoothing_s: float | None) -> tuple[Records, float]:
    """The rows, and for how long their last rate can go on within the range of a file's attitudes.

    Rates and accelerations are integrated from rest at the identity. `t_s` is evenly spaced, and
    `smoothing_s` is None for a function.
    """
    rows, step_s, room_s = np.zeros(len(t_s), ROW), t_s[1], math.inf
    if samples.form == "acceleration":
        means = _linear(samples, t_s[:-1] + step_s / 2)
        rows["rate_rad_s"][1:] = np.cumsum(means, axis=0) * step_s
    elif samples.form == "rate":
        rows["rate_rad_s"] = _linear(samples, t_s)
    else:
        curve = curve_through(samples.t_s, samples.values, smoothing_s)
        for first in range(0, len(t_s), _BLOCK_ROWS):
            block, block_s = rows[first : first + _BLOCK_ROWS], t_s[first : first + _BLOCK_ROWS]
            early, now, late = (_attitudes(curve(block_s + by_s)) for by_s in (-_NUDGE_S, 0.0, _NUDGE_S))
            block["quat"] = np.transpose(now)
            block["rate_rad_s"] = np.transpose(compose(conjugate(early), late)[:3]) / _NUDGE_S
        if smoothing_s is not None:
            before, last = curve(t_s[-1] + np.array([-_NUDGE_S, 0.0]))
            room_s = _room_s(samples.values, last, (last - before) / _NUDGE_S)
    rows["acceleration_rad_s2"][:-1] = np.diff(rows["rate_rad_s"], axis=0) / step_s
    if samples.form in ("rate", "acceleration"):
        _integrate(rows, step_s)
    return rows, room_s


@inline
def after(row: Record, elapsed_s: float) -> tuple[Quat, Vec]:
    """The attitude and rate a while after a row."""
    rate_rad_s, change_rad_s = vec(row.rate_rad_s), vec(row.acceleration_rad_s2) * elapsed_s
    mean_rad_s = rate_rad_s + change_rad_s * 0.5 + cross(rate_rad_s, change_rad_s) * (elapsed_s / 12.0)
    return turned(quat(row.quat), mean_rad_s * elapsed_s), rate_rad_s + change_rad_s


@kernel
def _integrate(rows: Records, step_s: float) -> None:
    rows[0].quat[3] = 1.0
    for index in range(1, len(rows)):
        put(rows[index].quat, after(rows[index - 1], step_s)[0])


def _linear(samples: Samples, t_s: Array) -> Array:
    return np.column_stack([np.interp(t_s, samples.t_s, column) for column in samples.values.T])


def _room_s(values: Array, last: Array, slope: Array) -> float:
    """Columns that hardly move are left out, since a noisy one is always near its extremes."""
    moving = np.abs(slope) > 0.1 * np.abs(slope).max()
    edge = np.where(slope > 0, values.max(axis=0), values.min(axis=0))
    return max(0.0, float(np.min((edge - last)[moving] / slope[moving], initial=math.inf)))


def _attitudes(values: Array) -> Quat:
    """From rows of a quaternion, or of yaw, pitch and roll. Each part of the result is an array."""
    if values.shape[1] == 4:
        return Quat(*(values.T / np.linalg.norm(values, axis=1)))
    sin, cos = np.sin(values.T / 2), np.cos(values.T / 2)
    yaw, pitch = Quat(0.0, 0.0, sin[0], cos[0]), Quat(0.0, sin[1], 0.0, cos[1])
    return compose(compose(yaw, pitch), Quat(sin[2], 0.0, 0.0, cos[2]))
