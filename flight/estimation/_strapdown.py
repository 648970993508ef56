"""Carries the filter's attitude forward by the gyro's angle count, at the gyro's own times."""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import quat, rotate, turned, unrotate
from airbearing.core.vector import IDENTITY, cross, inverse, mat, norm, put, vec
from airbearing.flight.estimation._filter import spread, turn_in_lab

STRAPDOWN = layout(
    gyro=int,
    mount_quat=4,
    noise_rad_rts=float,
    bias_walk_rad_s_rts=float,
    earth_rate_lab_rad_s=3,
    max_acceleration_rad_s2=float,
    rate_noise_rad_s=float,
    counting=bool,
    count_rad=3,
    last_turn_rad=3,
    measured_rad_s=3,
    spiked=bool,
)

_LEAST_NOISE_RAD_RTS = 1e-7


@kernel
def propagate(
    filter_: Record, strapdown: Record, trail: Records, readings: Records, watches: Records
) -> bool:
    """Says whether the reading was dropped as a spike."""
    reading, mount = readings[strapdown.gyro], quat(strapdown.mount_quat)
    if not watches[strapdown.gyro].fresh or (filter_.trail_length > 0 and reading.t_ns <= filter_.t_ns):
        return False
    step_s = (reading.t_ns - filter_.t_ns) * 1e-9 if filter_.trail_length > 0 else 0.0
    measured, before = rotate(mount, vec(reading.rate_rad_s)), vec(strapdown.measured_rad_s)
    turn_rad = rotate(mount, vec(reading.angle_rad) - vec(strapdown.count_rad))
    plausible_rad_s = strapdown.max_acceleration_rad_s2 * step_s + 10.0 * strapdown.rate_noise_rad_s
    # A second jump in a row is real, as when the platform is struck.
    strapdown.spiked = step_s > 0.0 and not strapdown.spiked and norm(measured - before) > plausible_rad_s
    if strapdown.spiked:
        measured = before
    by_rates_rad = (measured + before) * (0.5 * step_s)
    # The count starts again when a device is reconnected.
    if strapdown.spiked or not strapdown.counting or norm(turn_rad - by_rates_rad) > plausible_rad_s * step_s:
        turn_rad = by_rates_rad
    unscale = inverse(IDENTITY + mat(filter_.gain_error))
    turn_rad = unscale @ (turn_rad - vec(filter_.bias_rad_s) * step_s)
    with_coning_rad = turn_rad + cross(vec(strapdown.last_turn_rad), turn_rad) * (1.0 / 12.0)

    earth_lab, start = vec(strapdown.earth_rate_lab_rad_s), quat(filter_.quat)
    put(filter_.quat, turned(start, with_coning_rad))
    turn_in_lab(filter_, earth_lab * -step_s)
    put(
        filter_.rate_rad_s,
        unscale @ (measured - vec(filter_.bias_rad_s)) - unrotate(quat(filter_.quat), earth_lab),
    )
    density = max(strapdown.noise_rad_rts, _LEAST_NOISE_RAD_RTS) ** 2
    # What coning and a gap in the readings leave unknown: the order in which the turns were made.
    unordered_rad = norm(cross(before, measured)) * step_s * step_s / 12.0
    spread(filter_, step_s, density * step_s + unordered_rad**2, strapdown.bias_walk_rad_s_rts**2 * step_s)

    entry, last = (
        trail[filter_.trail_length % len(trail)],
        trail[max(0, filter_.trail_length - 1) % len(trail)],
    )
    put(entry.quat, turned(quat(last.quat), with_coning_rad - unrotate(start, earth_lab) * step_s))
    entry.t_ns = filter_.t_ns = reading.t_ns
    filter_.trail_length += 1
    put(strapdown.count_rad, vec(reading.angle_rad))
    put(strapdown.last_turn_rad, turn_rad)
    put(strapdown.measured_rad_s, measured)
    strapdown.counting = True
    return bool(strapdown.spiked)
