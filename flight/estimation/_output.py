"""What the law is shown: the nominal state, with its corrections eased in."""

import math

from airbearing.core.messages import Mode
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import compose, from_rotvec, quat, turned
from airbearing.core.vector import ZERO, inline, norm, put, unit, vec
from airbearing.flight.estimation._belief import BIAS, BUILT, DESCRIBED, OFFSETS
from airbearing.flight.estimation._filter import as_described
from airbearing.flight.estimation._strapdown import body_rate_rad_s

SHOWN = layout(
    bias_rad_s=3, attitude_sigma_lab_rad=3, bias_sigma_rad_s=3, tilt_doubt_rad=float, as_described=float
)

_ARMED = int(Mode.ARMED)
_EASING_RAD_S = math.radians(3)
_EASING_RAD_S2, _EASING_S = math.radians(1), 0.5
"""A correction of the rate comes in this fast, or with this time constant if that is faster."""
DOUBT_SIGMAS = 2.5


@inline
def publish(state: Record, filter_: Record, beliefs: Records, shown: Record) -> None:
    behind_rad_s = norm(body_rate_rad_s(filter_, filter_.eased) - body_rate_rad_s(filter_, filter_.nominal))
    share = max(state.dt_s / (_EASING_S + state.dt_s), _EASING_RAD_S2 * state.dt_s / (behind_rad_s + 1e-12))
    share = min(1.0, share) if filter_.has_gyro and not filter_.afresh else 1.0
    for index in range(BIAS, OFFSETS):
        filter_.eased[index] += share * (filter_.nominal[index] - filter_.eased[index])
    rate_rad_s, attitude = body_rate_rad_s(filter_, filter_.eased), quat(filter_.quat)
    withheld_lab_rad = vec(filter_.corrected_lab_rad)
    left_rad = norm(withheld_lab_rad) - _EASING_RAD_S * state.dt_s
    if left_rad > 0.0 and state.mode == _ARMED and filter_.has_gyro:
        withheld_lab_rad = unit(withheld_lab_rad) * left_rad
        attitude = compose(from_rotvec(-withheld_lab_rad), attitude)
    else:
        withheld_lab_rad = ZERO
    put(filter_.corrected_lab_rad, withheld_lab_rad)
    put(state.quat, turned(attitude, rate_rad_s * (state.t_s - filter_.t_ns * 1e-9)))
    put(state.rate_rad_s, rate_rad_s)

    built, weight = beliefs[BUILT], as_described(filter_)
    shown.as_described = weight
    for axis in range(3):
        shown.attitude_sigma_lab_rad[axis] = _sigma(beliefs, axis, weight)
        if filter_.has_gyro:
            shown.bias_rad_s[axis] = filter_.nominal[BIAS + axis]
            shown.bias_sigma_rad_s[axis] = _sigma(beliefs, BIAS + axis, weight)
    # The stop is guarded against the less trusting belief, whatever the odds.
    doubt_rad = DOUBT_SIGMAS * math.sqrt(abs(built.covariance[0, 0] + built.covariance[1, 1]))
    doubt_rad += math.hypot(withheld_lab_rad.x, withheld_lab_rad.y) + filter_.tilt_disagreement_rad
    state.tilt_doubt_rad = shown.tilt_doubt_rad = doubt_rad


@inline
def _sigma(beliefs: Records, state: int, weight: float) -> float:
    built, described = (
        beliefs[BUILT].covariance[state, state] + beliefs[BUILT].error[state] ** 2,
        beliefs[DESCRIBED].covariance[state, state] + beliefs[DESCRIBED].error[state] ** 2,
    )
    return math.sqrt(abs((1.0 - weight) * built + weight * described))
