"""One tick of the optical loops. Like the attitude cycle it has no clock and no I/O."""

from msgspec import field

from airbearing.core.tables import Table
from airbearing.drivers.bus import Bus
from airbearing.drivers.devices.mirror import Mirror
from airbearing.drivers.optics import optical_part
from airbearing.drivers.rig import Rig
from airbearing.flight.optics.fine import FineGains, fine_loop
from airbearing.flight.optics.jitter import JitterGains, jitter_loop


class MirrorGains(Table):
    """A scenario's `[control.mirrors]` table."""

    jitter: JitterGains = field(default_factory=JitterGains)
    fine: FineGains = field(default_factory=FineGains)


class OpticsCycle:
    def __init__(self, rig: Rig, gains: MirrorGains) -> None:
        self.bus = bus = Bus(optical_part(rig))
        self._t_ns = bus.frame.t_ns
        self._steps = [
            jitter_loop(bus, index, gains.jitter)
            if mirror.role == "jitter"
            else fine_loop(bus, index, gains.fine)
            for index, mirror in enumerate(rig.of(Mirror))
        ]

    def tick(self, t_ns: int) -> None:
        """Takes the readings and each mirror's `steer` on the bus, and leaves the mirrors' angles there."""
        self._t_ns[0] = t_ns
        for step in self._steps:
            step()
