"""A critically damped α-β-γ tracker of a direction, which follows a steady acceleration with no lag.

With θ = exp(−bandwidth · Δt), a residual goes into the direction by 1 − θ³, into the rate by
1.5 (1 − θ)² (1 + θ) / Δt, and into the acceleration by (1 − θ)³ / Δt².
"""

import math

from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import from_rotvec, rotate, turn_between
from airbearing.core.vector import ZERO, Vec, dot, inline, norm, put, unit, vec

_FORGET_S = 30.0
_TRUSTED_TIME_CONSTANTS = 2.0
"""For how long after a reading its acceleration is taken to last."""
_ACCELERATION_NOISE_RAD_S2 = 2e-3

_FILTER = layout(
    bandwidth_rad_s=float,
    jump_rad=float,
    readings=int,
    # The estimate when the last reading was taken.
    taken_s=float,
    direction=3,
    rate_rad_s=3,
    acceleration_rad_s2=3,
)


def new_line_filter(bandwidth_rad_s: float, jump_rad: float) -> Record:
    """A reading further than `jump_rad` from where it should be restarts the filter."""
    return new_record(_FILTER, bandwidth_rad_s=bandwidth_rad_s, jump_rad=jump_rad)


def default_bandwidth_rad_s(sample_s: float, noise_rad: float) -> float:
    """Well under the sample rate, and low enough that the acceleration's noise does not shake the body."""
    quiet_rad_s: float = (_ACCELERATION_NOISE_RAD_S2 / (1e-12 + noise_rad * math.sqrt(sample_s))) ** 0.4
    return min(4.0, 0.15 / sample_s, quiet_rad_s)


@inline
def predicted(filter_: Record, t_s: float) -> tuple[Vec, Vec, Vec]:
    """The direction, its rate and its acceleration."""
    since_s, acceleration = t_s - filter_.taken_s, vec(filter_.acceleration_rad_s2)
    speeding_s = min(since_s, _TRUSTED_TIME_CONSTANTS / filter_.bandwidth_rad_s)
    turn_rad = vec(filter_.rate_rad_s) * since_s + acceleration * (speeding_s * (since_s - 0.5 * speeding_s))
    direction = rotate(from_rotvec(turn_rad), vec(filter_.direction))
    rate_rad_s = vec(filter_.rate_rad_s) + acceleration * speeding_s
    return direction, rate_rad_s, acceleration if speeding_s == since_s else ZERO


@inline
def take(filter_: Record, measured: Vec, taken_s: float) -> None:
    direction, rate_rad_s, acceleration = predicted(filter_, taken_s)
    since_s, residual_rad = taken_s - filter_.taken_s, turn_between(direction, measured)
    if not (filter_.readings > 0 and 0.0 < since_s < _FORGET_S and norm(residual_rad) <= filter_.jump_rad):
        filter_.readings, direction, rate_rad_s, acceleration = 1, measured, ZERO, ZERO
    else:
        filter_.readings += 1
        kept = math.exp(-filter_.bandwidth_rad_s * since_s)
        share = max(1.0 - kept**3, 1.0 / filter_.readings)
        direction = unit(rotate(from_rotvec(residual_rad * share), direction))
        rate_rad_s = rate_rad_s + residual_rad * (1.5 * (1.0 - kept) ** 2 * (1.0 + kept) / since_s)
        acceleration = acceleration + residual_rad * ((1.0 - kept) ** 3 / since_s**2)
    filter_.taken_s = taken_s
    put(filter_.direction, direction)
    put(filter_.rate_rad_s, rate_rad_s - direction * dot(direction, rate_rad_s))
    put(filter_.acceleration_rad_s2, acceleration - direction * dot(direction, acceleration))
