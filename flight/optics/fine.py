"""The fine mirror's loop: integral control on the difference between the two narrow cameras.

    e = target − beam,    u[n+1] = u[n] + g e[n−1]

The frame of delay is the cameras' own. The poles are those of z² − z + g, so it is stable for 0 < g < 1.
Source: Kim, Sands and Agrawal (2007), section 4.2.
"""

import math
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import LoopState
from airbearing.core.records import Record, layout, new_record
from airbearing.core.tables import Table
from airbearing.core.vector import clamp
from airbearing.drivers.bus import NEVER_NS, Bus
from airbearing.drivers.devices.mirror import Mirror

_CENTRED, _SEARCHING, _TRACKING = map(int, LoopState)
_HOLD_NS = 200_000_000
"""Without both spots the mirror holds this long, and is then centred."""

_LOOP = layout(gain=float, range_rad=float, beam_ns=int, target_ns=int, both_seen_ns=int)


class FineGains(Table):
    gain: Annotated[float, Meta(gt=0, lt=1)] = 0.25
    """The share of the error that each frame takes out."""


def fine_loop(bus: Bus, index: int, gains: FineGains) -> Callable[[], None]:
    """One step of the loop of the mirror at `index`. It moves only when both cameras have a new frame."""
    never = dict.fromkeys(("beam_ns", "target_ns", "both_seen_ns"), NEVER_NS)
    loop = new_record(_LOOP, gain=gains.gain, range_rad=bus.rig.of(Mirror)[index].range_rad, **never)
    mine = bus.readings["mirror"][index], bus.commands["mirror"][index]
    return bind(_step, loop, *bus.readings["narrow_camera"], *mine, bus.frame.clock)


@kernel
def _step(loop: Record, beam: Record, target: Record, status: Record, command: Record, clock: Record) -> None:
    left_rad, up_rad = target.azimuth_rad - beam.azimuth_rad, target.elevation_rad - beam.elevation_rad
    fresh = beam.t_ns != loop.beam_ns and target.t_ns != loop.target_ns
    if fresh:
        loop.beam_ns, loop.target_ns = beam.t_ns, target.t_ns
        status.samples += 1
    if not command.steer:
        status.loop, command.angle_rad[0], command.angle_rad[1] = _CENTRED, 0.0, 0.0
    elif fresh and beam.valid and target.valid and math.isfinite(left_rad + up_rad):
        status.loop, loop.both_seen_ns = _TRACKING, clock.t_ns
        command.angle_rad[0] = clamp(command.angle_rad[0] + loop.gain * left_rad, loop.range_rad)
        command.angle_rad[1] = clamp(command.angle_rad[1] + loop.gain * up_rad, loop.range_rad)
    elif clock.t_ns - loop.both_seen_ns > _HOLD_NS:
        status.loop, command.angle_rad[0], command.angle_rad[1] = _SEARCHING, 0.0, 0.0
