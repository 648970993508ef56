"""The body's recent motion, so that each sensor can sample it at its own times and deliver late."""

from typing import NamedTuple

from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import Quat, quat, relative, to_rotvec, turned
from airbearing.core.vector import Vec, inline, put, vec

ENTRY = layout(t_ns=int, quat=4, rate_rad_s=3, inertial_rate_rad_s=3, acceleration_rad_s2=3, angle_rad=3)
CLOCK = layout(t_ns=int, period_ns=int)
SAMPLING = {"period_ns": int, "delay_ns": int, "unstated_ns": int, "taken_ns": int, "stamp_ns": int}
"""The fields of a sensor's record that `due` needs."""


class Motion(NamedTuple):
    quat: Quat
    inertial_rate_rad_s: Vec
    acceleration_rad_s2: Vec
    angle_rad: Vec


@inline
def remember(history: Records, clock: Record, body: Record) -> None:
    entry = history[clock.t_ns // clock.period_ns % len(history)]
    entry.t_ns = clock.t_ns
    put(entry.quat, quat(body.quat))
    put(entry.rate_rad_s, vec(body.rate_rad_s))
    put(entry.inertial_rate_rad_s, vec(body.inertial_rate_rad_s))
    put(entry.acceleration_rad_s2, vec(body.acceleration_rad_s2))
    put(entry.angle_rad, vec(body.angle_rad))


@inline
def due(sensor: Record, clock: Record) -> bool:
    """Whether a new reading has arrived. If so, `sensor.taken_ns` is when the newest was taken,
    and `stamp_ns` when it is said to have been."""
    taken_ns = (clock.t_ns - sensor.delay_ns) // sensor.period_ns * sensor.period_ns
    if taken_ns == sensor.taken_ns:
        return False
    sensor.taken_ns, sensor.stamp_ns = taken_ns, taken_ns + sensor.unstated_ns
    return True


@inline
def motion_at(history: Records, clock: Record, t_ns: int) -> Motion:
    """Between ticks it is interpolated. Before the run the body turned at its first rate."""
    tick = max(0, t_ns // clock.period_ns, clock.t_ns // clock.period_ns - len(history) + 1)
    early = history[tick % len(history)]
    q, rate, angle = quat(early.quat), vec(early.inertial_rate_rad_s), vec(early.angle_rad)
    since_s = (t_ns - early.t_ns) * 1e-9
    if since_s == 0.0:
        return Motion(q, rate, vec(early.acceleration_rad_s2), angle)
    if since_s < 0.0:
        return Motion(
            turned(q, vec(early.rate_rad_s) * since_s), rate, Vec(0.0, 0.0, 0.0), angle + rate * since_s
        )
    late = history[(tick + 1) % len(history)]
    share = since_s / (clock.period_ns * 1e-9)
    change = vec(late.inertial_rate_rad_s) - rate
    # What a steady acceleration takes off the chord between the two ticks.
    sag_rad = change * (0.5 * since_s * (1.0 - share))
    turn_rad = to_rotvec(relative(q, quat(late.quat))) * share - sag_rad
    angle = angle + (vec(late.angle_rad) - angle) * share - sag_rad
    return Motion(turned(q, turn_rad), rate + change * share, vec(late.acceleration_rad_s2), angle)
