"""The multiplicative EKF's equations.

The true attitude is exp(δθ) ⊗ q, with δθ in lab axes, and the true gyro bias is b + δb, in body axes. Then
δθ̇ = −R δb − R n_v and δḃ = n_u. With the error in lab axes, an axis that no sensor sees stays unseen however
the body moves, and a late observation differs from a prompt one only by the drift R δb × age.
"""

import math

from drivers.records import Record, Records, layout
from drivers.rotation import (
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
from drivers.vector import IDENTITY, Mat, Vec, dot, inline, mat, outer, product, put, put_mat, transpose, vec

FILTER = layout(
    bias_rad_s=3,
    attitude_sigma_lab_rad=3,
    bias_sigma_rad_s=3,
    # The rest is not logged.
    t_ns=int,
    quat=4,
    rate_rad_s=3,
    attitude_covariance=(3, 3),
    cross_covariance=(3, 3),
    bias_covariance=(3, 3),
    rounding_variance=float,
    trail_length=int,
    recompute=bool,  # Aids work from their last valid readings, fresh or not.
)
FILTER_NOT_LOGGED = (FILTER.names or ())[3:]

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
def spread(filter_: Record, step_s: float, attitude_variance: float, bias_variance: float) -> None:
    """P ← F P Fᵀ + Q, with F = [[1, −R Δt], [0, 1]]."""
    drift = matrix_of(quat(filter_.quat)) * step_s
    before = mat(filter_.cross_covariance)
    after = before - product(drift, mat(filter_.bias_covariance))
    change = product(drift, transpose(before)) + product(after, transpose(drift))
    grown = mat(filter_.attitude_covariance) - (change + transpose(change)) * 0.5
    put_mat(filter_.attitude_covariance, grown + IDENTITY * attitude_variance)
    put_mat(filter_.cross_covariance, after)
    put_mat(filter_.bias_covariance, mat(filter_.bias_covariance) + IDENTITY * bias_variance)


@inline
def correct(filter_: Record, observation: Record) -> tuple[bool, Vec]:
    """Applies the observation's rows one by one, unless together they fail the gate. Returns the turn."""
    attitude: Mat = mat(filter_.attitude_covariance)
    both, bias = mat(filter_.cross_covariance), mat(filter_.bias_covariance)
    to_body = matrix_of(conjugate(quat(filter_.quat))) * ((filter_.t_ns - observation.t_ns) * 1e-9)
    turn_lab_rad, bias_rad_s, square = Vec(0.0, 0.0, 0.0), Vec(0.0, 0.0, 0.0), 0.0
    for row in range(observation.rows):
        by_turn = _row(observation, row)
        by_bias = to_body @ by_turn
        turn_gain, bias_gain = attitude @ by_turn + both @ by_bias, transpose(both) @ by_turn + bias @ by_bias
        noise = observation.variance[row] + filter_.rounding_variance + _LEAST_VARIANCE
        weight = 1.0 / (dot(by_turn, turn_gain) + dot(by_bias, bias_gain) + noise)
        innovation = observation.residual_rad[row] - dot(by_turn, turn_lab_rad) - dot(by_bias, bias_rad_s)
        square += innovation * innovation * weight
        turn_lab_rad = turn_lab_rad + turn_gain * (innovation * weight)
        bias_rad_s = bias_rad_s + bias_gain * (innovation * weight)
        attitude = attitude - outer(turn_gain, turn_gain) * weight
        both, bias = both - outer(turn_gain, bias_gain) * weight, bias - outer(bias_gain, bias_gain) * weight
    observation.normalised_square = square
    if not 0.0 <= square < _GATES[observation.rows]:
        return False, Vec(0.0, 0.0, 0.0)
    turn_in_lab(filter_, turn_lab_rad)
    put(filter_.bias_rad_s, vec(filter_.bias_rad_s) + bias_rad_s)
    put_mat(filter_.attitude_covariance, attitude)
    put_mat(filter_.cross_covariance, both)
    put_mat(filter_.bias_covariance, bias)
    return True, turn_lab_rad


@inline
def discount(observation: Record, turn_lab_rad: Vec) -> None:
    """Takes from an observation that is still to be applied what another's correction has already removed."""
    for row in range(observation.rows):
        observation.residual_rad[row] -= dot(_row(observation, row), turn_lab_rad)


@inline
def turn_in_lab(filter_: Record, turn_lab_rad: Vec) -> None:
    put(filter_.quat, normalised(compose(from_rotvec(turn_lab_rad), quat(filter_.quat))))


@inline
def show_sigmas(filter_: Record) -> None:
    for axis in range(3):
        filter_.attitude_sigma_lab_rad[axis] = math.sqrt(abs(filter_.attitude_covariance[axis, axis]))
        filter_.bias_sigma_rad_s[axis] = math.sqrt(abs(filter_.bias_covariance[axis, axis]))


@inline
def _row(observation: Record, row: int) -> Vec:
    rows = observation.sensitivity_lab
    return Vec(rows[row, 0], rows[row, 1], rows[row, 2])
