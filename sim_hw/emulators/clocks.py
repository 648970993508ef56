"""The two ways of giving a rack its time: the monotonic clock, or the flight loop's ticks."""

import select
import threading
import time
from contextlib import suppress

from airbearing.drivers.bus import Link
from airbearing.drivers.serial.link import Clock
from airbearing.sim_hw.emulators.rack import Rack

_USB_FRAME_NS = 1_000_000
_LONGEST_WAIT_NS = 10_000_000


class RealTime:
    """Serves the terminals in a thread, within a `with` block."""

    def __init__(self, rack: Rack) -> None:
        self._rack = rack
        self._origin_ns = time.monotonic_ns() - rack.now_ns
        self._thread = threading.Thread(target=self._serve, name="emulators", daemon=True)
        self._stopping = False
        rack.catch_up = self._catch_up

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.join()

    def _catch_up(self) -> None:
        now_ns = time.monotonic_ns() - self._origin_ns
        if (away_ns := now_ns - self._rack.now_ns) > 2 * _LONGEST_WAIT_NS:
            # A real device would have heard the host all the while, so a stall of ours must trip no watchdog.
            self._rack.listen(away_ns)
        self._rack.advance(now_ns)

    def _serve(self) -> None:
        rack = self._rack
        while not self._stopping:
            with rack.lock:
                self._catch_up()
                rack.listen()
                wait_ns = max(_USB_FRAME_NS, min(rack.next_ns() - rack.now_ns, _LONGEST_WAIT_NS))
                fds = [e.terminal.fd for e in rack.emulators if e.terminal.fd is not None]
            with suppress(OSError):  # A terminal may be unplugged meanwhile.
                select.select(fds, [], [], wait_ns / 1e9)


class Lockstep(Clock, Link):
    """The drivers' clock, and the link that moves it on. It is read between the plant and the drivers."""

    REAL = False

    def __init__(self, rack: Rack) -> None:
        self.rack = rack

    def ready(self, timeout_s: float) -> bool:
        if not self.rack.emulators:
            self.rack.open()
        return True

    def now_ns(self) -> int:
        return self.rack.now_ns

    def sleep(self, duration_ns: int) -> None:
        self.rack.listen()
        self.rack.advance(self.rack.now_ns + duration_ns)

    def read(self, t_ns: int) -> None:
        self.rack.start()
        self.sleep(self.rack.offset_ns + t_ns - self.rack.now_ns)

    def close(self) -> None:
        self.rack.close()
