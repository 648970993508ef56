"""The jitter mirror's loop: integral plus inverse control on the bench's position sensor.

With the mirror G = ω² / (s² + 2ζω s + ω²) and a filter of time constant τ, each axis has

    C = (k_i / s) G⁻¹ / (1 + τ s) = k_i / s + k_i (s / ω² + 2ζ / ω − τ) / (1 + τ s)

sampled by Tustin's rule, prewarped at ω. The second form keeps the integral apart, so that it can be limited.
The search goes through C as well: sent straight to the mirror, it would set it ringing wider than the sensor.
Source: Kim, Sands and Agrawal (2007), section 4.1.
"""

import math
from collections.abc import Callable

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import LoopState
from airbearing.core.records import Record, layout, new_record
from airbearing.core.tables import Positive, Table
from airbearing.core.vector import clamp, inline
from airbearing.drivers.bus import Bus
from airbearing.drivers.devices.mirror import Mirror
from airbearing.drivers.optics import sensor_on_bench
from airbearing.flight.optics.circles import CIRCLES, on_circles, start_circles, wind

_CENTRED, _SEARCHING, _TRACKING = map(int, LoopState)
_SILENCE_NS = 50_000_000
"""A mirror whose sensor has been silent this long is centred."""
_MOST_CAUGHT_UP = 0.8
"""The share of the error that the integral may take out at once, after a gap."""

_LOOP = layout(
    period_s=float,
    lever_m=float,
    range_rad=float,
    integral_gain=float,
    lead_gains=2,  # Of this error and the last.
    lead_pole=float,
    most_steps=int,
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
        most_steps=min(50, round(_MOST_CAUGHT_UP / (gains.ki_per_s * period_s))),
        seen_ns=reading["t_ns"],
    )
    mine = bus.readings["mirror"][index], bus.commands["mirror"][index]
    return bind(_step, loop, reading, *mine, bus.frame.clock)


@kernel
def _step(loop: Record, sensor: Record, status: Record, command: Record, clock: Record) -> None:
    fresh, since_s = sensor.t_ns != loop.seen_ns, (sensor.t_ns - loop.seen_ns) * 1e-9
    loop.seen_ns, steps = sensor.t_ns, max(1, min(loop.most_steps, round(since_s / loop.period_s)))
    status.samples += fresh
    if not command.steer or clock.t_ns - sensor.t_ns > _SILENCE_NS:
        status.loop = _CENTRED
        for axis in range(2):
            command.angle_rad[axis] = loop.integral_rad[axis] = loop.lead_rad[axis] = loop.error_rad[axis] = (
                0.0
            )
    elif fresh:
        error_rad = -sensor.offset_m[0] / loop.lever_m, -sensor.offset_m[1] / loop.lever_m
        seen = sensor.valid and math.isfinite(error_rad[0] + error_rad[1])
        if not seen:
            error_rad = _search(loop, status.loop, steps)
        status.loop = _TRACKING if seen else _SEARCHING
        for axis in range(2):
            command.angle_rad[axis] = _catch_up(loop, axis, error_rad[axis], steps)


@inline
def _catch_up(loop: Record, axis: int, error_rad: float, steps: int) -> float:
    """Fills in missed samples, which would otherwise move the inverse's notch off the resonance."""
    last_rad, total_rad = loop.error_rad[axis], 0.0
    for step in range(1, steps + 1):
        total_rad += _control(loop, axis, last_rad + (error_rad - last_rad) * step / steps)
    return total_rad / steps


@inline
def _control(loop: Record, axis: int, error_rad: float) -> float:
    last_rad, loop.error_rad[axis] = loop.error_rad[axis], error_rad
    integral_rad = loop.integral_rad[axis] + loop.integral_gain * (error_rad + last_rad)
    loop.integral_rad[axis] = clamp(integral_rad, loop.range_rad)
    loop.lead_rad[axis] *= loop.lead_pole
    loop.lead_rad[axis] += loop.lead_gains[0] * error_rad + loop.lead_gains[1] * last_rad
    return clamp(loop.integral_rad[axis] + loop.lead_rad[axis], loop.range_rad)


@inline
def _search(loop: Record, state: int, steps: int) -> tuple[float, float]:
    """The error that moves the integral this many steps along the circles."""
    if state != _SEARCHING:
        start_circles(loop, loop.integral_rad[0], loop.integral_rad[1])
        # A beam that was just lost is likely to come back nearby, so the first rounds are small.
        loop.reach_rad = loop.pitch_rad if state == _TRACKING else math.inf
    if loop.wound_rad == 0.0:
        left_rad, up_rad = loop.range_rad + abs(loop.centre_rad[0]), loop.range_rad + abs(loop.centre_rad[1])
        loop.reach_rad = min(2.0 * loop.reach_rad, math.hypot(left_rad, up_rad) + loop.pitch_rad)
    from_left_rad, from_up_rad = on_circles(loop)
    wind(loop, steps * loop.period_s)
    left_rad, up_rad = on_circles(loop)
    scale, most_rad = 0.5 / (steps * loop.integral_gain), loop.range_rad
    return (
        scale * (clamp(left_rad, most_rad) - clamp(from_left_rad, most_rad)),
        scale * (clamp(up_rad, most_rad) - clamp(from_up_rad, most_rad)),
    )
