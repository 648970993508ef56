"""Weighs each observation against what the filter expected, and corrects both beliefs by those that pass."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import quat, unrotate
from airbearing.core.vector import Z_AXIS, ZERO, Vec, clamp, dot, inline, norm, put, unit, vec
from airbearing.flight.estimation._belief import (
    BIAS,
    BUILT,
    DESCRIBED,
    GAIN,
    OFFSETS,
    correct,
    correct_heading,
    expect,
    put_at,
    vec_at,
)
from airbearing.flight.estimation._filter import (
    MAX_LOG_ODDS,
    PULL_S,
    as_described,
    sure_rate_rad_s,
    turn_in_lab,
)
from airbearing.flight.estimation._memory import recall, remember
from airbearing.flight.estimation._observation import delay_state, row_of
from airbearing.flight.estimation._output import publish
from airbearing.flight.estimation._scatter import at_most, learnt

DISPUTED, TURNED_FAR, GYRO_AT_LIMIT = 1, 2, 4
LEAST_NOISE_RAD = 2e-5
"""As built, so that what the linearisation leaves out does not look like a fault of an ideal sensor."""

_USUAL = (0.0, 10.8, 13.8, 16.3)
"""By the number of rows: the chi-square that a good reading passes once in 1,000. Beyond, it counts less."""
_GATE = 3.0
"""Times that: the reading is rejected."""
_LEAN_SHARE, _MAX_LEAN = 0.1, 1.2
"""Five standard deviations of such a running mean."""
_LEAST_VARIANCE = 1e-13
_MAX_NOISE_RAD = math.radians(10)
_FIRST_GUESS_RAD = math.radians(0.05)
_LINEAR_RAD = 0.1
_MAX_GAIN_ERROR, _MAX_OFFSET = 0.25, 0.5
_BLIND_RAD_S2 = 0.5
"""The acceleration allowed for while a reading is newer than the gyro's last."""
_SLACK_S = 20.0
_HEARING_NS, _OVERSHOOT_NS, _DENIAL_NS = 40_000_000, 200_000_000, 10_000_000_000


@kernel
def fuse(state: Record, filter_: Record, beliefs: Records, observations: Records, shown: Record) -> int:
    """Returns what needs a decision, as bits."""
    trouble, corrected = 0, False
    put(filter_.pull_lab_rad_s, vec(filter_.pull_lab_rad_s) * max(0.0, 1.0 - state.dt_s / PULL_S))
    for place in range(len(observations)):
        observation = observations[observations[place].ranked]
        if not observation.pending:
            continue
        observation.pending = False
        rate_rad_s = sure_rate_rad_s(filter_, vec(observation.rate_rad_s))
        if observation.smoothing_share:
            remember(filter_, observation, rate_rad_s, observation.period_s)
        for row in range(observation.rows):
            _fill_sensitivity(filter_, observation, row, rate_rad_s)
        # While the body turns, a value that stands still is stuck or waiting for its next step.
        stale = observation.repeated and norm(rate_rad_s) > 0.0
        if _passes(filter_, beliefs[BUILT], observation) and not stale:
            corrected = True
            for row in range(observation.rows):
                _apply(filter_, beliefs, observation, row)
        if observation.needs_hearing:
            trouble = DISPUTED
    if corrected:
        trouble |= _fold(filter_, beliefs)
    publish(state, filter_, beliefs, shown)
    return trouble


@inline
def fill_offsets(sensitivity: Record, observation: Record, row: int, states: int) -> None:
    """A row of H with nothing but the sensor's own turns."""
    by_turn = row_of(observation.sensitivity_lab, row)
    by_body_turn = unrotate(quat(observation.attitude), by_turn)
    for state in range(states):
        sensitivity[state] = 0.0
    for offset in range(observation.offsets):
        along = by_body_turn if offset < observation.mounts else by_turn
        sensitivity[observation.first_state + offset] = dot(along, row_of(observation.axes, offset))


@inline
def _fill_sensitivity(filter_: Record, observation: Record, row: int, rate_rad_s: Vec) -> None:
    """A late observation differs from a prompt one by the drift times its age."""
    sensitivity, by_turn = filter_.sensitivity[row], row_of(observation.sensitivity_lab, row)
    fill_offsets(sensitivity, observation, row, filter_.states)
    put_at(sensitivity, 0, by_turn)
    by_body_turn = unrotate(quat(observation.attitude), by_turn)
    if delay_state(observation) and not observation.smoothing_share:
        sensitivity[delay_state(observation)] = -dot(by_body_turn, rate_rad_s)
    by_drift = by_body_turn * _age_s(filter_, observation)
    if not filter_.free_axes[0]:
        by_drift = Vec(0.0, 0.0, by_drift.z)
    put_at(sensitivity, BIAS, by_drift)
    for axis in range(3):
        put_at(sensitivity, GAIN + 3 * axis, rate_rad_s * by_drift[axis])
    if observation.smoothing_share:
        recall(filter_, observation, row, by_turn)


@inline
def _age_s(filter_: Record, observation: Record) -> float:
    return float((filter_.t_ns - observation.t_ns) * 1e-9 + filter_.nominal[delay_state(observation)])


@inline
def _noise(filter_: Record, observation: Record, row: int) -> float:
    """The variance of a row as built."""
    ahead_s = max(0.0, -_age_s(filter_, observation))
    own = max(observation.variance[row], at_most(observation.learnt_variance[row], observation.samples))
    own += observation.slack_rad**2
    return float(
        own + observation.least_variance + filter_.rounding_variance + (0.5 * _BLIND_RAD_S2 * ahead_s**2) ** 2
    )


@inline
def _passes(filter_: Record, built: Record, observation: Record) -> bool:
    """Also learns the noise, from the change of the residual: no steady error and no jump can pass for it."""
    first = observation.agreed + observation.rejected_in_a_row == 0
    observation.slack_rad *= _SLACK_S / (_SLACK_S + observation.period_s)
    square, scatter, spread, miss_lab_rad, leaning = 0.0, 0.0, 0.0, ZERO, False
    for row in range(observation.rows):
        stated = max(observation.variance[row], LEAST_NOISE_RAD**2)
        if observation.learnt_variance[row] == 0.0:
            observation.learnt_variance[row] = stated if observation.variance[row] else _FIRST_GUESS_RAD**2
        mean, uncertainty = expect(built, filter_.sensitivity[row], filter_.states)
        innovation, noise = observation.residual_rad[row] - mean, _noise(filter_, observation, row)
        observation.noise_variance[row] = noise
        variance, change = uncertainty + noise, innovation - observation.last_residual_rad[row]
        if not (first or observation.repeated) and abs(change) < 5.0 * _MAX_NOISE_RAD:
            sample = change * change * noise / (variance + noise * noise / variance)
            now = learnt(observation.learnt_variance[row], sample, observation.samples)
            observation.learnt_variance[row] = min(max(now, 0.5 * stated), _MAX_NOISE_RAD**2)
        observation.last_residual_rad[row] = innovation
        square += innovation * innovation / (variance + observation.wander_rad**2)
        if not observation.repeated:
            normalised = innovation / math.sqrt(variance + (4.0 * observation.wander_rad) ** 2)
            observation.lean[row] += _LEAN_SHARE * (clamp(normalised, 6.0) - observation.lean[row])
        by_turn = Z_AXIS if observation.heading_only else row_of(observation.sensitivity_lab, row)
        weight = 1.0 / max(dot(by_turn, by_turn), 0.1)
        miss_lab_rad = miss_lab_rad + by_turn * (innovation * weight)
        scatter, spread = scatter + noise * weight, spread + variance * weight
        leaning = leaning or abs(observation.lean[row]) > _MAX_LEAN
    observation.samples += not (first or observation.repeated)
    observation.normalised_square, observation.scatter_rad = square, math.sqrt(scatter)
    # A heading that leans is more likely a magnet than a fault of the gyro.
    denied = observation.screened or (leaning and observation.heading_only)
    denied = denied or (filter_.has_gyro and _is_still_the_jump(observation, miss_lab_rad))
    passes = square < _GATE * _USUAL[observation.rows] and not denied
    _keep_record(observation, passes, miss_lab_rad, leaning, math.sqrt(_GATE * _USUAL[1] * spread))
    return bool(passes)


@inline
def _is_still_the_jump(observation: Record, miss_lab_rad: Vec) -> bool:
    """A plain jump stays denied for a while, though the uncertainty may soon have grown to its size."""
    jump_rad = norm(vec(observation.first_miss_lab_rad))
    lasts = (
        observation.rejected_in_a_row > 0 and observation.t_ns - observation.rejected_since_ns < _DENIAL_NS
    )
    return bool(lasts and jump_rad > 1.5 * observation.gate_rad and norm(miss_lab_rad) > 0.5 * jump_rad)


@inline
def _keep_record(
    observation: Record, passes: bool, miss_lab_rad: Vec, leaning: bool, gate_rad: float
) -> None:
    if passes:
        if observation.rejected_in_a_row > 1 and not observation.heading_only:
            put(observation.lean, ZERO)  # What was rejected says nothing about the rest.
            leaning = False
        observation.agreed, observation.agreed_ns = observation.agreed + 1, observation.t_ns
        observation.rejected_in_a_row, observation.needs_hearing = 0, leaning
        lean_lab_rad = vec(observation.lean_lab_rad)
        put(observation.lean_lab_rad, lean_lab_rad + (miss_lab_rad - lean_lab_rad) * (2.0 * _LEAN_SHARE))
    else:
        if observation.rejected_in_a_row == 0:
            observation.rejected_since_ns, observation.path_rad = observation.t_ns, 0.0
            observation.gate_rad = gate_rad
            put(observation.first_miss_lab_rad, miss_lab_rad)
        else:
            observation.path_rad += norm(miss_lab_rad - vec(observation.miss_lab_rad))
        observation.rejected += 1
        observation.rejected_in_a_row += 1
        due = observation.t_ns - observation.heard_ns >= _HEARING_NS
        observation.needs_hearing = due and observation.rejected_in_a_row >= 4
    put(observation.miss_lab_rad, miss_lab_rad)


@inline
def _apply(filter_: Record, beliefs: Records, observation: Record, row: int) -> None:
    """The odds between the beliefs go by how well each foresaw the row."""
    outlying = max(1.0, observation.normalised_square / _USUAL[observation.rows])
    stated = observation.variance[row] + filter_.rounding_variance + _LEAST_VARIANCE
    surprise = 0.0
    for which in (BUILT, DESCRIBED):
        belief, noise = beliefs[which], observation.noise_variance[row] if which == BUILT else stated
        mean, uncertainty = expect(belief, filter_.sensitivity[row], filter_.states)
        innovation, variance = observation.residual_rad[row] - mean, uncertainty + noise
        variance += observation.wander_variance
        cost = 0.5 * (innovation * innovation / variance + math.log(variance))
        surprise += cost if which == BUILT else -cost
        if which == BUILT:
            variance += noise * (outlying - 1.0)
            observation.last_residual_rad[row] = innovation * (1.0 - uncertainty / variance)
        if observation.heading_only:
            own = range(observation.first_state, delay_state(observation) + 1)
            # A bent field would teach the gyro errors that show as tilt once the body has turned.
            teaches = noise / (noise + observation.wander_variance)
            correct_heading(belief, innovation, variance, unrotate(quat(filter_.quat), Z_AXIS), own, teaches)
        else:
            correct(belief, innovation, variance)
    filter_.log_odds = clamp(filter_.log_odds + surprise, MAX_LOG_ODDS)


@inline
def _fold(filter_: Record, beliefs: Records) -> int:
    """Moves the nominal state to the beliefs' mean by their odds, as far as the hardware could be so."""
    built, described, nominal, trouble = beliefs[BUILT].error, beliefs[DESCRIBED].error, filter_.nominal, 0
    unknown_rad_s = vec_at(nominal, BIAS) + vec_at(built, BIAS) - vec(filter_.known_bias_rad_s)
    if norm(unknown_rad_s) > filter_.bias_limit_rad_s:
        excess_rad_s = unknown_rad_s - unit(unknown_rad_s) * filter_.bias_limit_rad_s
        put_at(built, BIAS, vec_at(built, BIAS) - excess_rad_s)
        trouble = GYRO_AT_LIMIT
    for state in range(GAIN, OFFSETS):
        trouble |= GYRO_AT_LIMIT if abs(nominal[state]) > _MAX_GAIN_ERROR else 0
    filter_.at_limit_ns = filter_.at_limit_ns if trouble else filter_.t_ns
    trouble = trouble if filter_.t_ns - filter_.at_limit_ns > _OVERSHOOT_NS else 0
    weight = as_described(filter_)
    turn_lab_rad = vec_at(built, 0) * (1.0 - weight) + vec_at(described, 0) * weight
    turn_in_lab(filter_, turn_lab_rad)
    put(filter_.corrected_lab_rad, vec(filter_.corrected_lab_rad) + turn_lab_rad)
    put(filter_.pull_lab_rad_s, vec(filter_.pull_lab_rad_s) + turn_lab_rad / PULL_S)
    for state in range(filter_.states):
        if state >= GAIN:  # A gain, a turn in radians or a delay in seconds: none could be larger.
            built[state] = clamp(nominal[state] + built[state], _MAX_OFFSET) - nominal[state]
        change = built[state] * (1.0 - weight) + described[state] * weight
        nominal[state] += change if state >= BIAS else 0.0
        built[state] -= change
        described[state] -= change
    return trouble | (TURNED_FAR if norm(turn_lab_rad) > _LINEAR_RAD else 0)
