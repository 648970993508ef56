"""The serial drivers as the flight loop's link."""

import time
from collections.abc import Sequence
from concurrent.futures import wait

from airbearing.core import plugins
from airbearing.core.errors import InputError, RunError
from airbearing.core.records import layout
from airbearing.drivers.bus import Bus, Link
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.attachment import Attachment
from airbearing.drivers.serial.connection import Connection
from airbearing.drivers.serial.driver import Driver
from airbearing.drivers.serial.lines import Line, devices_on
from airbearing.drivers.serial.port import BITS_PER_BYTE, Port

MAX_LOAD = 0.85
"""The share of a line that may be in steady use. The rest lets it catch up after a burst."""

_STATUS = layout(up=bool, packets=int, damaged=int, errors=int, reconnects=int, watchdog_trips=int)
_STATUS_EVERY_NS = 1_000_000_000
_POLL_NS = 1_000_000
_FIRST_READING_NS = 1_000_000_000
_TRIES_AT_START = 2


class Clock:
    """The drivers' time. In lockstep a simulation supplies its own."""

    REAL = True

    def now_ns(self) -> int:
        return time.monotonic_ns()

    def sleep(self, duration_ns: int) -> None:
        time.sleep(duration_ns / 1e9)


def load_of(driver: Driver) -> float:
    return driver.bytes_per_s() * BITS_PER_BYTE / driver.baud


def driver_for(line: Line, rig: Rig, background: bool = True) -> Driver:
    """Opens nothing yet, but refuses what the device or its baud rate could never do."""
    try:
        driver = line.driver(Port(line.port, background), line.parts, rig)
        load = load_of(driver)
    except InputError:
        raise
    except Exception as error:
        raise line.parts[0].key.error(f"its driver cannot be set up: {plugins.describe(error)}") from None
    if load > MAX_LOAD:
        raise line.parts[0].key.error(
            f"at a rate_hz of {rig.rate_hz:g}, the traffic on {line.port} is {load:.0%} of what "
            f"{driver.baud} baud can carry, and the limit is {MAX_LOAD:.0%}; lower the rate, or raise baud "
            f"to {driver.baud * load / MAX_LOAD:.0f} or more"
        )
    return driver


class SerialLink(Link):
    def __init__(self, bus: Bus, lines: Sequence[Line], clock: Clock | None = None) -> None:
        self._bus, self._clock = bus, clock or Clock()
        self.connections = [Connection(driver_for(line, bus.rig, self._clock.REAL)) for line in lines]
        self._roles = {part: role for line in lines for part, role in line.roles.items()}
        self._devices = [Attachment(bus, device, self._roles) for device in devices_on(lines)]
        self._names = [line.parts[0].name for line in lines]
        self._status = bus.frame.records("/serial", _STATUS, self._names, sparse=True)
        self._told = [(True, 0)] * len(lines)
        self._epoch_ns: float = float("inf")
        """The drivers' time at the first tick."""
        self._status_due_ns = self._feed_due_ns = 0
        self._all_up_ns: int | None = None

    def ready(self, timeout_s: float) -> bool:
        """Raises RunError, naming every port, once one has failed for good."""
        deadline_ns = self._clock.now_ns() + timeout_s * 1e9
        while True:
            now_ns = self.idle()
            failed = [c for c in self.connections if c.unfit or (not c.up and c.failures >= _TRIES_AT_START)]
            if failed:
                raise RunError("; ".join(self._problem(c) for c in self.connections if c.problem))
            if all(connection.up for connection in self.connections):
                self._all_up_ns = now_ns if self._all_up_ns is None else self._all_up_ns
                heard = all(part.taken_ns is not None for part in self._roles)
                if heard or now_ns - self._all_up_ns > _FIRST_READING_NS:
                    return True
            if now_ns >= deadline_ns:
                return False

    def idle(self) -> int:
        """Serves the ports for a moment outside the flight loop, with safe commands. Returns the time."""
        self._clock.sleep(_POLL_NS)
        now_ns = self._clock.now_ns()
        for connection in self.connections:
            connection.read(now_ns)
        if now_ns >= self._feed_due_ns:
            self._feed_due_ns = max(self._feed_due_ns, now_ns - _POLL_NS) + self._bus.rig.period_ns
            for connection in self.connections:
                connection.write(now_ns)
        return now_ns

    def read(self, t_ns: int) -> None:
        now_ns = self._clock.now_ns()
        self._epoch_ns = min(self._epoch_ns, now_ns - t_ns)  # A tick can be late, but never early.
        for index, connection in enumerate(self.connections):
            connection.read(now_ns)
            if (connection.up, connection.driver.errors) != self._told[index]:
                self._tell(index, connection)
        for device in self._devices:
            device.read(t_ns, int(self._epoch_ns), now_ns)
        if t_ns >= self._status_due_ns:
            self._status_due_ns = t_ns + _STATUS_EVERY_NS
            self._count()

    def write(self, t_ns: int) -> None:
        for device in self._devices:
            device.write()
        now_ns = self._clock.now_ns()
        for connection in self.connections:
            connection.write(now_ns)

    def close(self) -> None:
        self._count()
        wait([connection.close() for connection in self.connections], timeout=1.0)

    def _tell(self, index: int, connection: Connection) -> None:
        (was_up, told), errors = self._told[index], connection.driver.errors
        self._told[index] = connection.up, errors
        place = f"{self._names[index]} on {connection.driver.port.url}"
        if connection.up != was_up:
            self._status_due_ns = 0
            if connection.up:
                self._bus.frame.event("info", "serial_connected", f"{place}: {connection.identity}")
            else:
                self._bus.frame.event("info", "serial_lost", self._problem(connection))
        if errors.bit_length() > told.bit_length():  # At powers of two, so that noise cannot flood the log.
            self._bus.frame.event(
                "info", "serial_error", f"{place}, error {errors}: {connection.driver.last_error}"
            )

    def _problem(self, connection: Connection) -> str:
        return f"{connection.driver.parts[0].name} on {connection.driver.port.url}: {connection.problem}"

    def _count(self) -> None:
        for index, connection in enumerate(self.connections):
            driver, parser = connection.driver, connection.parser
            reconnects = max(0, connection.connects - 1)
            self._status[index] = (
                connection.up,
                parser.frames,
                connection.damaged,
                driver.errors,
                reconnects,
                driver.watchdog_trips,
            )
