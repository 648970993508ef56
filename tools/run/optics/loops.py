"""The optical loops with their devices, and the two messages that they exchange with the attitude loop."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from airbearing.core.mailbox import Mailbox
from airbearing.core.tables import lowered, parse
from airbearing.drivers.bus import Bus, Link
from airbearing.flight.optics.cycle import MirrorGains, OpticsCycle
from airbearing.flight.pacing import Pacer
from airbearing.tools.run.processes import Child
from airbearing.tools.run.scenario import Scenario

_WATCHDOG_NS = 100_000_000
"""Without orders for this long, the loops centre the mirrors."""
_NEWS_EVERY_NS = 2_000_000
_TIME = struct.Struct("<q")

Work: TypeAlias = Callable[[Callable[[], bool]], None]
"""What a process does, for as long as its argument says yes."""


class Loops:
    """Set `link` and `cameras` before the first tick."""

    def __init__(self, scenario: Scenario) -> None:
        key = scenario.key / "control"
        gains = parse(MirrorGains, lowered(scenario.control, key).get("mirrors", {}), key / "mirrors")
        self._cycle = OpticsCycle(scenario.rig, gains)
        self.bus = self._cycle.bus
        self.link = Link()
        self.cameras: Sequence[Mailbox] = ()
        """Where each narrow camera's tracker leaves its readings."""
        self._watchdog_ns = max(_WATCHDOG_NS, 2 * scenario.rig.period_ns)
        self._steer = self.bus.commands["mirror"]["steer"]
        self._spots = [memoryview(r[None].view(np.uint8)) for r in self.bus.readings.get("narrow_camera", ())]

    def tick(self, t_ns: int) -> None:
        self.link.read(t_ns)
        for camera, reading in zip(self.cameras, self._spots, strict=True):
            if (message := camera.take()) is not None:
                reading[:] = message
        self._cycle.tick(t_ns)
        self.link.write(t_ns)

    def obey(self, orders: bytes) -> None:
        self._steer[:] = np.frombuffer(orders, bool, offset=_TIME.size)

    def news(self) -> bytes:
        self.bus.readings["mirror"]["asked_rad"] = self.bus.commands["mirror"]["angle_rad"]
        return bytes(self.bus.reading_bytes)

    def serve(self, coupling: "Coupling", keep_going: Callable[[], bool]) -> None:
        """In real time, from the first orders on. However it ends, the mirrors are left centred."""
        rig, orders, t_ns = self.bus.rig, coupling.orders_box, 0
        try:
            while not self.link.ready(0.05) and keep_going():
                pass
            start_ns = heard_ns = news_ns = first_time_ns(orders, keep_going) // rig.period_ns * rig.period_ns
            for elapsed_ns in Pacer(rig.period_ns, rig.pacing == "spin").times(math.inf, keep_going):
                t_ns = start_ns + elapsed_ns
                if (message := orders.take()) is not None:
                    heard_ns = t_ns
                    self.obey(message)
                elif t_ns - heard_ns > self._watchdog_ns:
                    self._steer[:] = False
                self.tick(t_ns)
                if t_ns >= news_ns:
                    news_ns = t_ns + _NEWS_EVERY_NS
                    coupling.news_box.put(self.news())
        finally:
            self.bus.make_safe()
            self.link.write(t_ns)
            self.link.close()


def run_in(work: Work, child: Child, *_: object) -> None:
    work(child.keep_going)


def first_time_ns(mailbox: Mailbox, keep_going: Callable[[], bool]) -> int:
    """Waits for a message that starts with a time, and returns that."""
    for _ in Pacer(500_000, spin=False).times(math.inf, keep_going):
        if (message := mailbox.take()) is not None:
            return int(_TIME.unpack_from(message)[0])
    return 0


class Coupling:
    """The attitude loop's side: the optical devices as they stand on a bus of the whole rig."""

    def __init__(self, bus: Bus, loops: Loops) -> None:
        self._steer = bus.commands["mirror"]["steer"]
        self._readings = [memoryview(bus.readings[kind].view(np.uint8)) for kind in loops.bus.readings]
        self.orders_box, self.news_box = Mailbox(len(self.orders(0))), Mailbox(len(loops.news()))

    def orders(self, t_ns: int) -> bytes:
        return _TIME.pack(t_ns) + bytes(self._steer.tobytes())

    def show(self, news: bytes) -> None:
        for readings in self._readings:
            readings[:], news = news[: len(readings)], news[len(readings) :]

    def post(self, t_ns: int) -> None:
        self.orders_box.put(self.orders(t_ns))

    def fetch(self) -> None:
        if (news := self.news_box.take()) is not None:
            self.show(news)
