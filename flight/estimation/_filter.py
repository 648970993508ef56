"""The multiplicative EKF's equations.

The gyro reads (1 + E) ω + b + n in body axes, where E holds its scale errors and misalignments. The true
attitude is exp(δθ) ⊗ q, with δθ in lab axes, so that δθ̇ = −R (δb + δE ω + n), and δb walks. With the error
in lab axes, an axis that no sensor sees stays unseen however the body moves, and a late observation differs
from a prompt one only by that drift times its age.
"""

import math

from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import (
    Quat,
    compose,
    conjugate,
    from_rotvec,
    matrix_of,
    normalised,
    quat,
    relative,
    to_rotvec,
    turned,
)
from airbearing.core.vector import Vec, dot, inline, put, vec

BIAS, GAIN, STATES = 3, 6, 15
"""The error states are δθ, then δb from BIAS, then the rows of δE from GAIN."""

SHOWN = layout(bias_rad_s=3, attitude_sigma_lab_rad=3, bias_sigma_rad_s=3)
FILTER = layout(
    bias_rad_s=3,
    t_ns=int,
    quat=4,
    rate_rad_s=3,
    gain_error=(3, 3),
    covariance=(STATES, STATES),
    rounding_variance=float,
    trail_length=int,
    recompute=bool,  # Aids work from their last valid readings, fresh or not.
    # Working space.
    drift=(3, STATES),
    trial_covariance=(STATES, STATES),
    correction=STATES,
    sensitivity=STATES,
    projected=STATES,
)

TRAIL = layout(t_ns=int, quat=4)
"""The gyro's turns, strung together and never corrected, for looking back to a late reading's time."""

OBSERVATION = layout(
    residual_rad=3,
    normalised_square=float,
    rejected=int,
    # The rest is not logged.
    rows=int,
    pending=bool,
    t_ns=int,
    sensitivity_lab=(3, 3),
    variance=3,
    rejected_in_a_row=int,
    rejected_since_ns=int,
)
"""Up to three independent numbers from one device: residual[i] = sensitivity_lab[i] · δθ + noise."""
OBSERVATION_NOT_LOGGED = (OBSERVATION.names or ())[3:]

_GATES = (0.0, 19.5, 23.0, 25.9)
"""By the number of rows: the chi-square that a good observation passes but once in 100,000."""
_LEAST_VARIANCE = 1e-13


@inline
def observe(
    observation: Record, t_ns: int, sensitivity_lab: Vec, residual_rad: float, sigma_rad: float
) -> None:
    """Adds a row to the observation of the reading taken at `t_ns`."""
    if not observation.pending:
        observation.rows, observation.pending, observation.t_ns = 0, True, t_ns
    row = observation.rows
    for axis in range(3):
        observation.sensitivity_lab[row, axis] = sensitivity_lab[axis]
    observation.residual_rad[row], observation.variance[row] = residual_rad, sigma_rad * sigma_rad
    observation.rows = row + 1


@inline
def wanted(filter_: Record, watch: Record, reading: Record) -> bool:
    """Whether an aid should turn this reading into an observation now."""
    return bool(watch.fresh or (filter_.recompute and watch.usable and reading.valid))


@inline
def attitude_at(filter_: Record, trail: Records, t_ns: int) -> Quat:
    """The present estimate, carried back or forward to another time by the gyro."""
    newest = filter_.trail_length - 1
    at = newest
    while at > max(0, filter_.trail_length - len(trail)) and trail[at % len(trail)].t_ns > t_ns:
        at -= 1
    early = trail[at % len(trail)]
    turn_rad = vec(filter_.rate_rad_s) * ((t_ns - early.t_ns) * 1e-9)
    if at < newest and t_ns >= early.t_ns:
        late = trail[(at + 1) % len(trail)]
        share = (t_ns - early.t_ns) / (late.t_ns - early.t_ns)
        turn_rad = to_rotvec(relative(quat(early.quat), quat(late.quat))) * share
    since = compose(conjugate(quat(trail[newest % len(trail)].quat)), quat(early.quat))
    return turned(compose(quat(filter_.quat), since), turn_rad)


@inline
def _set_drift(filter_: Record) -> None:
    """D of δθ̇ = −D δx."""
    to_lab, drift = matrix_of(quat(filter_.quat)), filter_.drift
    for lab in range(3):
        for body in range(3):
            drift[lab, BIAS + body] = to_lab[lab][body]
            for rate in range(3):
                drift[lab, GAIN + 3 * body + rate] = to_lab[lab][body] * filter_.rate_rad_s[rate]


@inline
def spread(filter_: Record, step_s: float, attitude_variance: float, bias_variance: float) -> None:
    """P ← F P Fᵀ + Q, where F is the identity less D Δt in the attitude's rows."""
    _set_drift(filter_)
    covariance, drift = filter_.covariance, filter_.drift
    for axis in range(3):
        for state in range(BIAS, STATES):
            for column in range(STATES):
                covariance[axis, column] -= step_s * drift[axis, state] * covariance[state, column]
    for axis in range(3):
        for state in range(BIAS, STATES):
            covariance[state, axis] = covariance[axis, state]
            for other in range(axis + 1):
                covariance[axis, other] -= step_s * covariance[axis, state] * drift[other, state]
        for other in range(axis):
            covariance[other, axis] = covariance[axis, other]
        covariance[axis, axis] += attitude_variance
        covariance[BIAS + axis, BIAS + axis] += bias_variance


@inline
def correct(filter_: Record, observation: Record) -> tuple[bool, Vec]:
    """Applies the observation's rows one by one, unless together they fail the gate. Returns the turn."""
    correction = filter_.correction
    _copy(filter_.covariance, filter_.trial_covariance)
    for state in range(STATES):
        correction[state] = 0.0
    observation.normalised_square = 0.0
    for row in range(observation.rows):
        observation.normalised_square += _apply_row(filter_, observation, row)
    if not 0.0 <= observation.normalised_square < _GATES[observation.rows]:
        return False, Vec(0.0, 0.0, 0.0)
    _copy(filter_.trial_covariance, filter_.covariance)
    turn_in_lab(filter_, vec(correction))
    for axis in range(3):
        filter_.bias_rad_s[axis] += correction[BIAS + axis]
        for rate in range(3):
            filter_.gain_error[axis, rate] += correction[GAIN + 3 * axis + rate]
    return True, vec(correction)


@inline
def _apply_row(filter_: Record, observation: Record, row: int) -> float:
    """A scalar Kalman update of the trial covariance and the correction. Returns the normalised square."""
    covariance, sensitivity, projected = filter_.trial_covariance, filter_.sensitivity, filter_.projected
    by_turn, drift, age_s = _row(observation, row), filter_.drift, (filter_.t_ns - observation.t_ns) * 1e-9
    for state in range(STATES):
        sensitivity[state] = age_s * dot(by_turn, Vec(drift[0, state], drift[1, state], drift[2, state]))
    put(sensitivity, by_turn)
    innovation: float = observation.residual_rad[row]
    variance: float = observation.variance[row] + filter_.rounding_variance + _LEAST_VARIANCE
    for state in range(STATES):
        total = 0.0
        for other in range(STATES):
            total += covariance[state, other] * sensitivity[other]
        projected[state] = total
        variance += sensitivity[state] * total
        innovation -= sensitivity[state] * filter_.correction[state]
    weight = 1.0 / variance
    for state in range(STATES):
        filter_.correction[state] += projected[state] * innovation * weight
        for other in range(STATES):
            covariance[state, other] -= projected[state] * projected[other] * weight
    return innovation * innovation * weight


@inline
def _copy(source: Record, target: Record) -> None:
    for row in range(STATES):
        for column in range(STATES):
            target[row, column] = source[row, column]


@inline
def discount(observation: Record, turn_lab_rad: Vec) -> None:
    """Takes from an observation that is still to be applied what another's correction has already removed."""
    for row in range(observation.rows):
        observation.residual_rad[row] -= dot(_row(observation, row), turn_lab_rad)


@inline
def turn_in_lab(filter_: Record, turn_lab_rad: Vec) -> None:
    put(filter_.quat, normalised(compose(from_rotvec(turn_lab_rad), quat(filter_.quat))))


@inline
def show(filter_: Record, shown: Record) -> None:
    put(shown.bias_rad_s, vec(filter_.bias_rad_s))
    for axis in range(3):
        shown.attitude_sigma_lab_rad[axis] = math.sqrt(abs(filter_.covariance[axis, axis]))
        shown.bias_sigma_rad_s[axis] = math.sqrt(abs(filter_.covariance[BIAS + axis, BIAS + axis]))


@inline
def _row(observation: Record, row: int) -> Vec:
    rows = observation.sensitivity_lab
    return Vec(rows[row, 0], rows[row, 1], rows[row, 2])
