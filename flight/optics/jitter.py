"""The jitter mirror's loop: integral plus inverse control on the bench's position sensor.

With the mirror G = ω² / (s² + 2ζω s + ω²) and a filter of time constant τ, each axis has

    C = (k_i / s) G⁻¹ / (1 + τ s) = k_i / s + k_i (s / ω² + 2ζ / ω − τ) / (1 + τ s)

sampled by Tustin's rule, prewarped at ω. The second form keeps the integral apart, so that it can be limited,
and started from where the search found the beam. Source: Kim, Sands and Agrawal (2007), section 4.1.
"""

import math
from collections.abc import Callable

from drivers.bus import Bus
from drivers.devices.mirror import LoopState, Mirror
from drivers.kernels import bind, kernel
from drivers.optics import sensor_on_bench
from drivers.records import Record, layout, new_record
from drivers.tables import Positive, Table
from drivers.vector import clamp, inline
from flight.optics.circles import CIRCLES, next_on_circles, start_circles

_CENTRED, _SEARCHING, _TRACKING = map(int, LoopState)
_SILENCE_NS = 50_000_000
"""A mirror whose sensor has been silent this long is centred."""

_LOOP = layout(
    period_s=float,
    lever_m=float,
    range_rad=float,
    integral_gain=float,
    lead_gains=2,  # Of this error and the last.
    lead_pole=float,
    seen_ns=int,
    error_rad=2,
    integral_rad=2,
    lead_rad=2,
    **CIRCLES,
)


class JitterGains(Table, kw_only=True):
    ki_per_s: Positive = 400.0
    filter_hz: Positive = 1000.0
    search_pitch_rad: Positive | None = None
    """By default 1.5 times the sensor's capture radius. At twice that radius, the circles leave gaps."""
    search_rate_rad_s: Positive | None = None
    """By default 500 capture radii a second."""


def jitter_loop(bus: Bus, index: int, gains: JitterGains) -> Callable[[], None]:
    """One step of the loop of the mirror at `index`, at the time on the bus's clock."""
    mirror, sensor = bus.rig.of(Mirror)[index], sensor_on_bench(bus.rig)
    reading = bus.readings[sensor.KIND][bus.rig.devices[sensor.KIND].index(sensor)]
    period_s, capture_rad = bus.rig.period_ns / 1e9, sensor.radius_m / sensor.lever_m
    omega, tau = math.tau * mirror.resonance_hz, 1 / (math.tau * gains.filter_hz)
    warp = omega / math.tan(omega * period_s / 2)
    level, slope = 2 * mirror.damping / omega - tau, warp / omega**2
    scale = gains.ki_per_s / (1 + warp * tau)
    loop = new_record(
        _LOOP,
        period_s=period_s,
        lever_m=sensor.lever_m,
        range_rad=mirror.range_rad,
        integral_gain=gains.ki_per_s / warp,
        lead_gains=(scale * (level + slope), scale * (level - slope)),
        lead_pole=(warp * tau - 1) / (warp * tau + 1),
        pitch_rad=gains.search_pitch_rad or 1.5 * capture_rad,
        search_rate_rad_s=gains.search_rate_rad_s or 500 * capture_rad,
        seen_ns=reading["t_ns"],
    )
    mine = bus.readings["mirror"][index], bus.commands["mirror"][index]
    return bind(_step, loop, reading, *mine, bus.frame.clock)


@kernel
def _step(loop: Record, sensor: Record, status: Record, command: Record, clock: Record) -> None:
    fresh, loop.seen_ns = sensor.t_ns != loop.seen_ns, sensor.t_ns
    status.samples += fresh
    if not command.steer or clock.t_ns - sensor.t_ns > _SILENCE_NS:
        status.loop, command.angle_rad[0], command.angle_rad[1] = _CENTRED, 0.0, 0.0
    elif fresh and sensor.valid and math.isfinite(sensor.offset_m[0] + sensor.offset_m[1]):
        for axis in range(2):
            _track(loop, -sensor.offset_m[axis] / loop.lever_m, command, axis, status.loop != _TRACKING)
        status.loop = _TRACKING
    elif fresh:
        _search(loop, command, status.loop != _SEARCHING)
        status.loop = _SEARCHING


@inline
def _track(loop: Record, error_rad: float, command: Record, axis: int, just_found: bool) -> None:
    if just_found:
        loop.integral_rad[axis], loop.lead_rad[axis], loop.error_rad[axis] = command.angle_rad[axis], 0.0, 0.0
    last_rad, loop.error_rad[axis] = loop.error_rad[axis], error_rad
    integral_rad = loop.integral_rad[axis] + loop.integral_gain * (error_rad + last_rad)
    loop.integral_rad[axis] = clamp(integral_rad, loop.range_rad)
    loop.lead_rad[axis] *= loop.lead_pole
    loop.lead_rad[axis] += loop.lead_gains[0] * error_rad + loop.lead_gains[1] * last_rad
    command.angle_rad[axis] = clamp(loop.integral_rad[axis] + loop.lead_rad[axis], loop.range_rad)


@inline
def _search(loop: Record, command: Record, just_lost: bool) -> None:
    if just_lost:
        # Around where the beam was, and far enough to cover the mirror's whole field from there.
        start_circles(loop, command.angle_rad[0], command.angle_rad[1])
        off_centre_rad = math.hypot(command.angle_rad[0], command.angle_rad[1])
        loop.reach_rad = loop.range_rad + off_centre_rad + loop.pitch_rad
    left_rad, up_rad = next_on_circles(loop, loop.period_s)
    command.angle_rad[0], command.angle_rad[1] = (
        clamp(left_rad, loop.range_rad),
        clamp(up_rad, loop.range_rad),
    )
