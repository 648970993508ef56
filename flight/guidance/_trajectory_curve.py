"""A smooth curve through a trajectory's rows of attitude, that stays between them.

It is the cubic spline, with each slope limited as by Hyman (1983): zero where the rows turn back or repeat,
and elsewhere at most three times the lesser of the two chords' slopes. That makes each piece monotonic.
Close rows are first replaced by fewer, fitted ones, since the acceleration through each would be mostly
noise. A slope among those is limited only where the curve would leave the range of the rows near it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from airbearing.core.rotation import Quat, compose
from airbearing.core.vector import Array

_SPARSE_S = 1.0
_STRAY = 2e-5
"""How far a fit may pass the rows near it, in radians or parts of a quaternion."""
_LOOKS = np.sin(np.linspace(0.0, np.pi / 2, 16)[:, None]) ** 2
"""Where along a piece it is checked: closest near the ends, where a steep one dips."""
_MOST_ROUNDS = 6

_Mask = NDArray[np.bool_]


class _Knots(NamedTuple):
    t_s: Array
    values: Array
    fitted: _Mask
    """For each piece between two knots."""
    bounds: tuple[Array, Array]
    """For each fitted piece, the least and most that it may reach."""
    end_slopes: tuple[Array | None, Array | None] = (None, None)


def curve_through(t_s: Array, values: Array, smoothing_s: float | None) -> Callable[[Array], Array]:
    """`values` are quaternions or angles, with no jumps.

    `smoothing_s` is None for samples of a function, which may well peak between them.
    """
    from scipy.interpolate import CubicHermiteSpline

    knots, turning = _thinned(t_s, values, smoothing_s or 0.0), values.shape[1] == 4
    slopes = _spline_slopes(knots, np.diff(t_s))
    held = (_limited_turning if turning else _limited)(knots, slopes)
    limited = np.repeat(~knots.fitted[:, None], values.shape[1], axis=1)
    if smoothing_s is None:
        limited = np.diff(values, axis=0) == 0
        limited &= limited.all(axis=1, keepdims=True) | (not turning)
    # Limiting a slope changes the piece on its other side too, which may then stray in its turn.
    for _ in range(_MOST_ROUNDS):
        curve = CubicHermiteSpline(knots.t_s, knots.values, np.where(_beside(limited), held, slopes))
        strays = _strays(curve, knots) & ~limited
        if not strays.any():
            return curve
        limited |= strays.any(axis=1, keepdims=True) if turning else strays
    return CubicHermiteSpline(knots.t_s, knots.values, held)


def _beside(pieces: _Mask) -> _Mask:
    """The knots at either end of these pieces."""
    none = np.zeros_like(pieces[:1])
    return np.asarray(np.concatenate([none, pieces]) | np.concatenate([pieces, none]))


def _spline_slopes(knots: _Knots, steps_s: Array) -> Array:
    """Sparse rows start and end at rest."""
    from scipy.interpolate import CubicSpline

    rest, usual_s = (1, np.zeros(knots.values.shape[1])), np.median(steps_s)
    ends: Any = [
        (1, slope) if slope is not None else rest if max(step_s, usual_s) > _SPARSE_S else "not-a-knot"
        for slope, step_s in zip(knots.end_slopes, steps_s[[0, -1]], strict=True)
    ]
    return np.asarray(CubicSpline(knots.t_s, knots.values, bc_type=ends)(knots.t_s, 1))


def _strays(curve: Callable[[Array], Array], knots: _Knots) -> _Mask:
    strays, (low, high) = np.zeros(knots.values[1:].shape, bool), knots.bounds
    start_s, length_s = knots.t_s[:-1][knots.fitted], np.diff(knots.t_s)[knots.fitted]
    along = curve(start_s + length_s * _LOOKS)
    strays[knots.fitted] = (along.min(axis=0) < low - _STRAY) | (along.max(axis=0) > high + _STRAY)
    return strays


def _thinned(t_s: Array, values: Array, smoothing_s: float) -> _Knots:
    rows = _knot_rows(t_s, smoothing_s)
    fitted = np.diff(rows) > 1
    if not fitted.any():
        return _Knots(t_s, values, fitted, (values[:0], values[:0]))
    fit = _fit(t_s, values, t_s[rows])
    low, high = (_nearby(extreme, values, rows, fitted) for extreme in (np.minimum, np.maximum))
    at_knots = np.where(_beside(fitted)[:, None], fit(t_s[rows]), values[rows])
    for ends in (at_knots[:-1], at_knots[1:]):
        ends[fitted] = np.clip(ends[fitted], low - _STRAY / 2, high + _STRAY / 2)
    first, last = (fit(t_s[end], 1) if fitted[end] else None for end in (0, -1))
    return _Knots(t_s[rows], at_knots, fitted, (low, high), (first, last))


def _nearby(extreme: np.ufunc, values: Array, rows: NDArray[np.intp], fitted: _Mask) -> Array:
    """For each fitted piece: the extreme of its rows, and of those of the fitted pieces beside it."""
    own = extreme(extreme.reduceat(values, rows[:-1]), values[rows[1:]])
    joined, bound = (fitted[1:] & fitted[:-1])[:, None], own.copy()
    extreme(bound[1:], own[:-1], out=bound[1:], where=joined)
    extreme(bound[:-1], own[1:], out=bound[:-1], where=joined)
    return np.asarray(bound[fitted])


def _knot_rows(t_s: Array, smoothing_s: float) -> NDArray[np.intp]:
    """The ends, each row beside a gap, and among close rows one every `smoothing_s`."""
    fixed = _beside(np.diff(t_s) > 0.5 * smoothing_s * (1 + 1e-6))
    fixed[[0, -1]] = True
    if fixed.all():
        return np.arange(len(t_s))
    opens_slot = np.diff(np.floor(t_s / smoothing_s + 1e-6), prepend=-1) > 0
    before_s = np.maximum.accumulate(np.where(fixed, t_s, -np.inf))
    after_s = np.minimum.accumulate(np.where(fixed, t_s, np.inf)[::-1])[::-1]
    return np.flatnonzero(
        fixed | (opens_slot & (np.minimum(t_s - before_s, after_s - t_s) > 0.7 * smoothing_s))
    )


def _fit(t_s: Array, values: Array, knots_s: Array) -> Any:
    """The least-squares cubic spline. What the rows leave open, as beside a gap, follows their chords.

    scipy's own fit refuses that case, and takes a time that grows as the square of the rows.
    """
    from scipy.interpolate import BSpline
    from scipy.linalg import solveh_banded

    knots_s = np.pad(knots_s, 3, "edge")
    basis = BSpline.design_matrix(t_s, knots_s, 3)
    centres_s = (knots_s[1:-3] + knots_s[2:-2] + knots_s[3:-1]) / 3
    chords = np.column_stack([np.interp(centres_s, t_s, column) for column in values.T])
    normal = basis.T @ basis
    bands = np.array([np.pad(normal.diagonal(offset), (0, offset)) for offset in range(4)])
    bands[0] += 1e-9
    return BSpline(knots_s, chords + solveh_banded(bands, basis.T @ (values - basis @ chords), lower=True), 3)


def _limited(knots: _Knots, slopes: Array, changes: Array | None = None) -> Array:
    changes = np.diff(knots.values, axis=0) if changes is None else changes
    chords = np.pad(changes / np.diff(knots.t_s)[:, None], ((1, 1), (0, 0)), "edge")
    most = 3 * np.maximum(0.0, np.minimum(chords[:-1], chords[1:]))
    least = 3 * np.minimum(0.0, np.maximum(chords[:-1], chords[1:]))
    return np.asarray(np.clip(slopes, least, most))


def _limited_turning(knots: _Knots, slopes: Array) -> Array:
    """The same in body axes, since the parts of a quaternion turn back where the body does not."""
    quats = knots.values
    inverses = quats * [-1, -1, -1, 1]
    half_turns, half_rates = _products(inverses[:-1], quats[1:]), _products(inverses, slopes)
    return _products(quats, _limited(knots, half_rates, half_turns) * [1, 1, 1, 0])


def _products(a: Array, b: Array) -> Array:
    return np.array(compose(Quat(*a.T), Quat(*b.T))).T
