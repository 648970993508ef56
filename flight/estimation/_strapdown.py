"""Carries the filter forward by a gyro's angle count, at the gyro's own times; with none, by the torque."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.messages import DRIVING_MODES
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import matrix_of, quat, rotate, turned, unrotate
from airbearing.core.vector import (
    IDENTITY,
    ZERO,
    Mat,
    Vec,
    cross,
    dot,
    inline,
    inverse,
    mat,
    norm,
    put,
    times,
    vec,
)
from airbearing.flight.estimation._belief import BIAS, BUILT, DESCRIBED, gain_error, spread, vec_at
from airbearing.flight.estimation._filter import MAX_LOG_ODDS, sure_rate_rad_s, turn_in_lab
from airbearing.flight.estimation._scatter import at_most, learnt

SPIKED, SATURATED, APART = 1, 2, 4

GYRO = layout(
    mount_quat=4,
    noise_rad_rts=float,
    bias_rad_s=3,
    bias_sigma_rad_s=float,
    bias_walk_rad_s_rts=float,
    range_rad_s=float,
    sample_s=float,
    stated_variance=float,  # Of a reading's rate.
    learnt_variance=float,
    samples=int,
    squares=int,
    t_ns=int,
    rate_rad_s=3,  # In body axes, less the known bias.
    change_rad_s=3,
    share_of_range=float,
    apart_rad=float,  # From the gyro in use, since they last agreed.
)

STRAPDOWN = layout(
    gyro=int,
    max_acceleration_rad_s2=float,
    counting=bool,
    count_rad=3,
    last_turn_rad=3,
    spiked=bool,
    saturated_s=float,
    pulsed=bool,  # Valves jolt the body within a tick, whatever their mean torque.
    acceleration_rad_s2=3,
    jolt_rad_s=float,  # The recent second differences of the rate that the actuators have caused.
    # The rate that the torque alone would give. It follows the gyro, if there is one, a second behind.
    modelled_rad_s=3,
    commanded_rad_s=3,  # The torque's part in that over the last second.
    disturbance_rad_s2=3,
    last_bias_rad_s=3,
    modelled_for_s=float,
)

LEAST_RATE_NOISE_RAD_S = 1e-6
SATURATED_SHARE = 0.995
IDEAL_RAD_S = math.radians(0.01)
"""A gyro's noise is compared with no less than this, since a rig may state none."""
_LOUDER = 1.5
"""Times its stated noise: it is not as the rig describes it."""
_LEAST_NOISE_RAD_RTS = 1e-7
_FOLLOWING_S, _JOLT_S = 1.0, 0.1
_UNKNOWN_TORQUE_RAD_S_RTS, _TORQUE_ERROR_RTS = 3e-3, 0.1
"""With no gyro: the random walk of the rate, at rest and per unit of commanded acceleration."""
_TOLERATED_GAIN, _TOLERATED_RAD_S, _APART_RAD = 0.15, math.radians(0.3), math.radians(0.3)


@kernel
def propagate(
    state: Record,
    filter_: Record,
    beliefs: Records,
    strapdown: Record,
    trail: Records,
    gyros: Records,
    readings: Records,
    watches: Records,
) -> int:
    """Returns what was wrong with the gyros, as bits."""
    acceleration_rad_s2 = _commanded_acceleration(state, filter_)
    trouble, jolt_rad_s = 0, _jolt_rad_s(state, strapdown, acceleration_rad_s2)
    for index in range(len(gyros)):
        if watches[index].fresh:
            step_s = _listen(gyros[index], readings[index], jolt_rad_s)
            if index != strapdown.gyro and _is_apart(gyros[index], gyros[strapdown.gyro], step_s):
                trouble = APART
    if not filter_.has_gyro:
        _by_torque(state, filter_, beliefs, strapdown, trail, acceleration_rad_s2)
        return 0
    used = gyros[strapdown.gyro]
    share = min(1.0, state.dt_s / _FOLLOWING_S) if filter_.trail_length else 1.0
    reading = readings[strapdown.gyro]
    if watches[strapdown.gyro].fresh and (filter_.trail_length == 0 or reading.t_ns > filter_.t_ns):
        trouble |= _by_gyro(filter_, beliefs, strapdown, trail, used, reading)
    read_rad_s, step_rad_s = (
        vec(filter_.measured_rad_s) - vec(filter_.known_bias_rad_s),
        acceleration_rad_s2 * state.dt_s,
    )
    put(strapdown.commanded_rad_s, (vec(strapdown.commanded_rad_s) + step_rad_s) * (1.0 - share))
    put(
        strapdown.modelled_rad_s,
        (vec(strapdown.modelled_rad_s) + step_rad_s) * (1.0 - share) + read_rad_s * share,
    )
    return trouble


@inline
def _commanded_acceleration(state: Record, filter_: Record) -> Vec:
    inertia, rate_rad_s = mat(state.inertia_kg_m2), vec(state.rate_rad_s)
    gyroscopic_nm = cross(rate_rad_s, inertia @ rate_rad_s + vec(state.stored_momentum_nms))
    torque_nm = vec(state.delivered_torque_nm) + vec(state.known_torque_nm) - gyroscopic_nm
    if not math.isfinite(norm(torque_nm)):
        return ZERO
    return inverse(inertia) @ torque_nm if filter_.free_axes[0] else Vec(0.0, 0.0, torque_nm.z / inertia.z.z)


@inline
def _jolt_rad_s(state: Record, strapdown: Record, acceleration_rad_s2: Vec) -> float:
    change_rad_s = norm(acceleration_rad_s2 - vec(strapdown.acceleration_rad_s2)) * state.dt_s
    put(strapdown.acceleration_rad_s2, acceleration_rad_s2)
    strapdown.jolt_rad_s = max(change_rad_s, strapdown.jolt_rad_s * _JOLT_S / (_JOLT_S + state.dt_s))
    return math.inf if strapdown.pulsed and state.mode in DRIVING_MODES else float(strapdown.jolt_rad_s)


@inline
def _listen(gyro: Record, reading: Record, jolt_rad_s: float) -> float:
    """Learns its noise from second differences, which a steady acceleration leaves alone."""
    rate_rad_s = rotate(quat(gyro.mount_quat), vec(reading.rate_rad_s) - vec(gyro.bias_rad_s))
    change_rad_s, step_s = rate_rad_s - vec(gyro.rate_rad_s), (reading.t_ns - gyro.t_ns) * 1e-9
    square = norm(change_rad_s - vec(gyro.change_rad_s)) ** 2 / 18.0
    if gyro.samples >= 2 and jolt_rad_s**2 < max(gyro.learnt_variance, square):
        gyro.learnt_variance = max(gyro.stated_variance, learnt(gyro.learnt_variance, square, gyro.squares))
        gyro.squares += 1
    put(gyro.rate_rad_s, rate_rad_s)
    put(gyro.change_rad_s, change_rad_s)
    read = reading.rate_rad_s
    gyro.share_of_range = max(abs(read[0]), abs(read[1]), abs(read[2])) / gyro.range_rad_s
    gyro.t_ns, gyro.samples = reading.t_ns, gyro.samples + 1
    return float(step_s) if gyro.samples > 2 else 0.0


@inline
def _is_apart(gyro: Record, used: Record, step_s: float) -> bool:
    rate_rad_s, other_rad_s = vec(gyro.rate_rad_s), vec(used.rate_rad_s)
    noise_rad_s = math.sqrt(gyro.learnt_variance + used.learnt_variance)
    tolerated_rad_s = _TOLERATED_RAD_S + 6.0 * (noise_rad_s + gyro.bias_sigma_rad_s + used.bias_sigma_rad_s)
    tolerated_rad_s += _TOLERATED_GAIN * max(norm(rate_rad_s), norm(other_rad_s))
    apart_rad_s = norm(rate_rad_s - other_rad_s)
    # By a third of the limit at most, so that one spike decides nothing.
    apart = apart_rad_s > tolerated_rad_s and max(gyro.share_of_range, used.share_of_range) < SATURATED_SHARE
    gyro.apart_rad = gyro.apart_rad + min(apart_rad_s * step_s, _APART_RAD / 3.0) if apart else 0.0
    return bool(gyro.apart_rad > _APART_RAD)


@inline
def _by_gyro(
    filter_: Record, beliefs: Records, strapdown: Record, trail: Records, gyro: Record, reading: Record
) -> int:
    step_s = (reading.t_ns - filter_.t_ns) * 1e-9 if filter_.trail_length > 0 else 0.0
    mount, before = quat(gyro.mount_quat), vec(filter_.measured_rad_s)
    measured = rotate(mount, vec(reading.rate_rad_s))
    turn_rad = rotate(mount, vec(reading.angle_rad) - vec(strapdown.count_rad))
    plausible_rad_s = strapdown.max_acceleration_rad_s2 * step_s + 10.0 * math.sqrt(gyro.learnt_variance)
    # A second jump in a row is real, as when the platform is struck.
    strapdown.spiked = step_s > 0.0 and not strapdown.spiked and norm(measured - before) > plausible_rad_s
    if strapdown.spiked:
        measured = before
    by_rates_rad = (measured + before) * (0.5 * step_s)
    # The count starts again when a device is reconnected.
    if strapdown.spiked or not strapdown.counting or norm(turn_rad - by_rates_rad) > plausible_rad_s * step_s:
        turn_rad = by_rates_rad
    put(strapdown.count_rad, vec(reading.angle_rad))
    strapdown.counting = True
    _advance(filter_, strapdown, trail, reading.t_ns, step_s, turn_rad, measured)

    # What coning and a gap in the readings leave unknown: the order in which the turns were made.
    unordered_rad = norm(cross(before, measured)) * step_s * step_s / 12.0
    stated = max(gyro.noise_rad_rts, _LEAST_NOISE_RAD_RTS) ** 2 * step_s + unordered_rad**2
    saturated = gyro.share_of_range >= SATURATED_SHARE and not strapdown.spiked
    strapdown.saturated_s = strapdown.saturated_s + step_s if saturated else 0.0
    if saturated:  # It may be missing half as much again, for as long as this lasts.
        stated += 2.0 * (0.5 * gyro.range_rad_s) ** 2 * strapdown.saturated_s * step_s
    if gyro.learnt_variance > at_most(_LOUDER**2 * max(gyro.stated_variance, IDEAL_RAD_S**2), gyro.squares):
        filter_.log_odds = max(filter_.log_odds - 1.0, -MAX_LOG_ODDS)
    more = (gyro.learnt_variance - gyro.stated_variance) * gyro.sample_s
    _spread(filter_, beliefs, step_s, stated, more * step_s, gyro.bias_walk_rad_s_rts**2 * step_s)
    filter_.still_rad_s = 4.5 * math.sqrt(
        gyro.learnt_variance + beliefs[BUILT].covariance[BIAS + 2, BIAS + 2]
    )
    return SPIKED if strapdown.spiked else SATURATED if saturated else 0


@inline
def _by_torque(
    state: Record, filter_: Record, beliefs: Records, strapdown: Record, trail: Records, commanded_rad_s2: Vec
) -> None:
    """The modelled rate stands in for a gyro's. What it gets wrong is then a bias, which wanders quickly."""
    t_ns = round(state.t_s * 1e9)
    step_s = (t_ns - filter_.t_ns) * 1e-9 if filter_.trail_length > 0 else 0.0
    bias_rad_s, before = vec_at(filter_.nominal, BIAS), vec(filter_.measured_rad_s)
    strapdown.modelled_for_s += step_s
    # Corrections that keep going one way are a steady torque that the model lacks.
    if strapdown.modelled_for_s > _FOLLOWING_S:
        corrected_rad_s = vec(strapdown.last_bias_rad_s) - bias_rad_s
        put(strapdown.disturbance_rad_s2, vec(strapdown.disturbance_rad_s2) + corrected_rad_s / _FOLLOWING_S)
    put(strapdown.last_bias_rad_s, bias_rad_s)
    measured = before + (commanded_rad_s2 + vec(strapdown.disturbance_rad_s2)) * step_s
    _advance(filter_, strapdown, trail, t_ns, step_s, (measured + before) * (0.5 * step_s), measured)
    walk = _UNKNOWN_TORQUE_RAD_S_RTS**2 + _TORQUE_ERROR_RTS**2 * dot(commanded_rad_s2, commanded_rad_s2)
    _spread(filter_, beliefs, step_s, walk * step_s**3 / 3.0, 0.0, walk * step_s)


@inline
def body_rate_rad_s(filter_: Record, states: Record) -> Vec:
    """Relative to the lab: the newest measured rate, less the gyro's errors as `states` has them."""
    free = vec(filter_.free_axes)
    inertial = inverse(IDENTITY + gain_error(states)) @ times(
        free, vec(filter_.measured_rad_s) - vec_at(states, BIAS)
    )
    return times(free, inertial - unrotate(quat(filter_.quat), vec(filter_.earth_rate_lab_rad_s)))


@inline
def _advance(
    filter_: Record, strapdown: Record, trail: Records, t_ns: int, step_s: float, turn_rad: Vec, measured: Vec
) -> None:
    nominal, free, start = filter_.nominal, vec(filter_.free_axes), quat(filter_.quat)
    turn_rad = times(free, turn_rad - vec_at(nominal, BIAS) * step_s)
    turn_rad = times(free, inverse(IDENTITY + gain_error(nominal)) @ turn_rad)
    with_coning_rad = turn_rad + cross(vec(strapdown.last_turn_rad), turn_rad) * (1.0 / 12.0)
    earth_lab = times(free, vec(filter_.earth_rate_lab_rad_s))
    put(filter_.quat, turned(start, with_coning_rad))
    turn_in_lab(filter_, earth_lab * -step_s)
    put(filter_.measured_rad_s, measured)
    put(filter_.rate_rad_s, body_rate_rad_s(filter_, nominal))
    put(strapdown.last_turn_rad, turn_rad)

    entry, last = (
        trail[filter_.trail_length % len(trail)],
        trail[max(0, filter_.trail_length - 1) % len(trail)],
    )
    put(entry.quat, turned(quat(last.quat), with_coning_rad - unrotate(start, earth_lab) * step_s))
    put(entry.bias_rad, vec(last.bias_rad) + vec_at(nominal, BIAS) * step_s)
    put(entry.rate_rad_s, vec(filter_.rate_rad_s))
    entry.t_ns = filter_.t_ns = t_ns
    filter_.trail_length += 1


@inline
def _spread(
    filter_: Record, beliefs: Records, step_s: float, stated: float, more: float, bias_variance: float
) -> None:
    """The turn's variance is `stated` by the rig, and `more` as built."""
    to_lab, free = matrix_of(quat(filter_.quat)), vec(filter_.free_axes)
    step_to_lab_s = Mat(to_lab.x * free.x, to_lab.y * free.y, to_lab.z) * step_s
    rate_rad_s = sure_rate_rad_s(filter_, vec(filter_.rate_rad_s))
    for which in (BUILT, DESCRIBED):
        variance = stated + more if which == BUILT else stated
        spread(beliefs[which], step_to_lab_s, rate_rad_s, free * variance, bias_variance)
