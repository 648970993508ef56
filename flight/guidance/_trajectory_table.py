"""Turns a user's samples into evenly spaced rows of attitude, rate and acceleration that agree."""

import math
from typing import Any

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import Quat, compose, conjugate, quat, turned
from airbearing.core.vector import Array, Vec, cross, inline, put, vec
from airbearing.flight.guidance._trajectory_source import Samples

ROW = layout(quat=4, rate_rad_s=3, acceleration_rad_s2=3)
"""The acceleration is the mean until the next row."""
_WRAP_RAD = math.radians(270)
_NUDGE_S = 1e-4


def tabulate(samples: Samples, t_s: Array, smoothing_s: float) -> Records:
    """Rates and accelerations are integrated from rest at the identity. `t_s` is evenly spaced."""
    rows, step_s = np.zeros(len(t_s), ROW), t_s[1]
    if samples.form == "acceleration":
        means = _linear(samples, t_s[:-1] + step_s / 2)
        rows["rate_rad_s"][1:] = np.cumsum(means, axis=0) * step_s
    elif samples.form == "rate":
        rows["rate_rad_s"] = _linear(samples, t_s)
    else:
        curve = _curve(samples.t_s, _continuous(samples), smoothing_s)
        early, now, late = (_attitudes(curve(t_s + nudge_s)) for nudge_s in (-_NUDGE_S, 0.0, _NUDGE_S))
        rows["quat"] = np.transpose(now)
        rows["rate_rad_s"] = np.transpose(compose(conjugate(early), late)[:3]) / _NUDGE_S
    rows["acceleration_rad_s2"][:-1] = np.diff(rows["rate_rad_s"], axis=0) / step_s
    if samples.form in ("rate", "acceleration"):
        _integrate(rows, step_s)
    return rows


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


def _continuous(samples: Samples) -> Array:
    """Without the flips of a quaternion's sign, or the jumps of an angle that wraps."""
    values = samples.values.copy()
    if samples.form == "quat":
        values /= np.linalg.norm(values, axis=1, keepdims=True)
        values[1:] *= np.cumprod(np.where((values[1:] * values[:-1]).sum(axis=1) < 0, -1, 1))[:, None]
        return values
    steps = np.diff(values, axis=0)
    wraps = (np.abs(steps) > _WRAP_RAD + 1e-9) & (np.abs(steps) < math.tau - 1e-9)
    values[1:] -= math.tau * np.cumsum(np.sign(steps) * wraps, axis=0)
    return values


def _curve(t_s: Array, values: Array, smoothing_s: float) -> Any:
    """Close rows are fitted, since the acceleration through each would be mostly their rounding error."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline, make_lsq_spline

    stride = math.floor(smoothing_s / np.median(np.diff(t_s)) + 1e-6)
    if stride >= 2 and len(t_s) > 4 * stride and np.diff(t_s).max() <= smoothing_s:
        knots = np.concatenate([[t_s[0]] * 4, t_s[stride:-stride:stride], [t_s[-1]] * 4])
        return make_lsq_spline(t_s, values, knots)
    if np.median(np.diff(t_s)) <= 1.0:
        slopes = CubicSpline(t_s, values)(t_s, 1)
    else:
        slopes = CubicSpline(t_s, values, bc_type="clamped")(t_s, 1)
    # A value that repeats is meant to be held, where a spline would ring.
    repeats = np.diff(values, axis=0) == 0
    slopes[1:][repeats] = slopes[:-1][repeats] = 0.0
    return CubicHermiteSpline(t_s, values, slopes)


def _attitudes(values: Array) -> Quat:
    """From rows of a quaternion, or of yaw, pitch and roll. Each part of the result is an array."""
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_quat(values) if values.shape[1] == 4 else Rotation.from_euler("ZYX", values)
    return Quat(*turns.as_quat().T)
