"""Compares the gyro's answer to a nudge with what the rig says."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from airbearing.core.vector import Array

_WITHIN_RAD = math.radians(25)
_LEAST_RATIO, _MOST_RATIO = 0.5, 2.0
_LEAST_FOLLOWING = 0.2
_LEAST_SIGMAS, _BLAMING_SIGMAS = 6.0, 4.0
_SWING_DEGREE = 3
_DELAYS_S = (0.0, 0.02, 0.04, 0.07, 0.12)


class Answer(NamedTuple):
    """All for one unit of the nudge's shape."""

    following: float
    """How far the actuator's own reading moved; 1 if it has none."""
    momentum_nms: Array
    sigma_nms: float


class Verdict(NamedTuple):
    result: str
    text: str
    angle_deg: float | None = None
    ratio: float | None = None


_UNCLEAR = Verdict("unclear", "the nudge is lost in noise; calm the platform, or give a larger rate")


def answer_of(shape: Array, position: Array, momentum_nms: Array, step_s: float) -> Answer:
    """The part of each that goes with the shape, at the delay that fits best."""
    ticks = np.arange(len(shape))
    late_shapes = (np.interp(ticks - delay_s / step_s, ticks, shape) for delay_s in _DELAYS_S)
    return min((_fitted(late, position, momentum_nms) for late in late_shapes), key=lambda fit: fit[0])[1]


def _fitted(shape: Array, position: Array, momentum_nms: Array) -> tuple[float, Answer]:
    """The scatter that is left, and the answer. A polynomial takes up the platform's own slow swing."""
    design = np.column_stack([shape, np.vander(np.linspace(-1, 1, len(shape)), _SWING_DEGREE + 1)])
    solver, observed = np.linalg.pinv(design), np.column_stack([position, momentum_nms])
    fitted = solver @ observed
    scatter_nms = float((observed - design @ fitted)[:, 1:].std())
    sigma_nms = scatter_nms * float(np.linalg.norm(solver[0]))
    return scatter_nms, Answer(float(np.nan_to_num(fitted[0, 0], nan=1.0)), fitted[0, 1:], sigma_nms)


def judge(answer: Answer, effect_nms: Array, others: Mapping[str, Array]) -> Verdict:
    """`others` are the effects of the devices that this one may have been mixed up with."""
    if answer.following < -_LEAST_FOLLOWING:
        return Verdict("reading reversed", "its own reading moves against its command")
    if answer.following < _LEAST_FOLLOWING:
        return Verdict("no motion", "its own reading does not follow its command")
    expected_nms = effect_nms * answer.following
    size_nms = float(np.linalg.norm(expected_nms))
    if size_nms <= _LEAST_SIGMAS * answer.sigma_nms:
        return _UNCLEAR
    angle_rad = _between_rad(answer.momentum_nms, expected_nms)
    ratio = float(np.linalg.norm(answer.momentum_nms)) / size_nms
    figures = math.degrees(angle_rad), ratio
    if angle_rad <= _WITHIN_RAD and _LEAST_RATIO < ratio < _MOST_RATIO:
        return Verdict(
            "ok", f"{figures[0]:.0f} deg from its axis, {ratio:.2f} times its stated effect", *figures
        )
    if np.linalg.norm(answer.momentum_nms - expected_nms) < _BLAMING_SIGMAS * answer.sigma_nms:
        return _UNCLEAR
    if ratio < _LEAST_RATIO / 2:
        return Verdict("no answer", "the gyro feels almost nothing; is the platform floating?", *figures)
    if angle_rad > math.pi - _WITHIN_RAD:
        return Verdict("reversed", "it turns the platform the opposite way", *figures)
    if angle_rad > _WITHIN_RAD:
        names = [n for n, other in others.items() if _between_rad(answer.momentum_nms, other) < _WITHIN_RAD]
        if names:
            return Verdict("swapped", f"it acts as {' or '.join(names)} should", *figures)
        seen, meant = (_direction(nms) for nms in (answer.momentum_nms, expected_nms))
        return Verdict("wrong axis", f"it turns the platform about {seen}, not {meant}", *figures)
    return Verdict("wrong size", f"it has {ratio:.2f} times its stated effect", *figures)


def _between_rad(a: Array, b: Array) -> float:
    return math.atan2(np.linalg.norm(np.cross(a, b)), a @ b) if b.any() else math.pi / 2


def _direction(vector: Array) -> list[float]:
    return [round(part, 2) + 0.0 for part in (vector / np.linalg.norm(vector)).tolist()]
