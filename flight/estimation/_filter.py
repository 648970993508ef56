"""The filter's nominal state, and its memory of the gyro's turns."""

import math

from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import (
    Quat,
    compose,
    conjugate,
    from_rotvec,
    normalised,
    quat,
    relative,
    to_rotvec,
    turned,
)
from airbearing.core.vector import Vec, inline, put, times, vec
from airbearing.flight.estimation._belief import BIAS, MAX_STATES, OFFSETS, vec_at

FILTER = layout(
    t_ns=int,
    quat=4,
    rate_rad_s=3,
    nominal=MAX_STATES,  # From BIAS on: the values of which the beliefs hold the errors.
    states=int,
    log_odds=float,  # That the hardware is as the rig describes it.
    free_axes=3,
    earth_rate_lab_rad_s=3,
    trail_length=int,
    afresh=bool,  # It is starting: aids work from their last valid readings, and forget what came before.
    corrected_lab_rad=3,  # What the law has not been shown yet.
    pull_lab_rad_s=3,  # The recent corrections, as a rate.
    eased=OFFSETS,  # The gyro's nominal states as they enter the law's rate.
    tilt_disagreement_rad=float,
    # Of the gyro in use.
    has_gyro=bool,
    measured_rad_s=3,
    known_bias_rad_s=3,
    bias_limit_rad_s=float,
    at_limit_ns=int,  # Since when its bias or gain has been.
    rounding_variance=float,
    still_rad_s=float,  # A smaller rate about an axis may be its noise or bias.
    # Working space.
    sensitivity=(3, MAX_STATES),
)
MAX_LOG_ODDS = 25.0
PULL_S = 0.15

TRAIL = layout(t_ns=int, quat=4, rate_rad_s=3, bias_rad=3)
"""The gyro's turns, strung together and never corrected, for looking back to a late reading's time.
`bias_rad` sums the bias that was taken off them."""


@inline
def as_described(filter_: Record) -> float:
    """The probability that the hardware is."""
    return 1.0 / (1.0 + math.exp(-filter_.log_odds))


@inline
def gyro_frame(filter_: Record, trail: Records) -> Quat:
    """From the axes in which the trail runs, which do not turn, to the lab's."""
    return compose(quat(filter_.quat), conjugate(quat(trail[(filter_.trail_length - 1) % len(trail)].quat)))


@inline
def motion_at(filter_: Record, trail: Records, t_ns: int) -> tuple[Quat, Vec]:
    """The present estimate, carried back or forward to another time by the gyro; and the rate then."""
    newest = filter_.trail_length - 1
    at = newest
    while at > max(0, filter_.trail_length - len(trail)) and trail[at % len(trail)].t_ns > t_ns:
        at -= 1
    early = trail[at % len(trail)]
    rate_rad_s = vec(early.rate_rad_s)
    turn_rad = rate_rad_s * ((t_ns - early.t_ns) * 1e-9)
    if at < newest and t_ns > early.t_ns:
        late = trail[(at + 1) % len(trail)]
        share = (t_ns - early.t_ns) / (late.t_ns - early.t_ns)
        turn_rad = to_rotvec(relative(quat(early.quat), quat(late.quat))) * share
    # The turns since then lack what has been learnt of the bias meanwhile. A quick filter would ring on that.
    latest = trail[newest % len(trail)]
    since_rad = vec_at(filter_.nominal, BIAS) * ((latest.t_ns - early.t_ns) * 1e-9)
    turn_rad = turn_rad + times(
        vec(filter_.free_axes), since_rad - vec(latest.bias_rad) + vec(early.bias_rad)
    )
    return turned(compose(gyro_frame(filter_, trail), quat(early.quat)), turn_rad), rate_rad_s


@inline
def sure_rate_rad_s(filter_: Record, rate_rad_s: Vec) -> Vec:
    """Without the parts that may be noise. Gains and delays learnt from those would only echo it."""
    x, y, z = rate_rad_s
    least_rad_s = filter_.still_rad_s
    return Vec(x * (abs(x) > least_rad_s), y * (abs(y) > least_rad_s), z * (abs(z) > least_rad_s))


@inline
def turn_in_lab(filter_: Record, turn_lab_rad: Vec) -> None:
    put(filter_.quat, normalised(compose(from_rotvec(turn_lab_rad), quat(filter_.quat))))
