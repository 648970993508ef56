"""The interface of a serial driver, built-in or a lab's own."""

import math
import re
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar

from msgspec import Meta

from airbearing.core.tables import Key, Table
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.port import BITS_PER_BYTE, Port
from airbearing.drivers.serial.wire.framing import FrameParser

WATCHDOG_S = 0.1
"""The longest that an actuator may go on without a command."""

_T = TypeVar("_T")
Steps: TypeAlias = Generator[None, list[bytes], _T]
"""An exchange that takes time. Each `yield` lets the loop go on, and gives the frames that came meanwhile."""


class DeviceError(Exception):
    """The device did not do as asked. The port is opened afresh and the driver starts again."""


class UnfitError(DeviceError):
    """Trying again cannot help, as with firmware that is too old."""


class DriverSettings(Table, kw_only=True):
    """The keys of a device's `device` table. A driver's own keys go in a subclass."""

    driver: str
    port: Annotated[str, Meta(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
    baud: Annotated[int, Meta(ge=300, le=12_000_000)] | None = None


class AxisSettings(DriverSettings, kw_only=True):
    reversed: bool = False
    """Whether the motor's own positive direction is against the rig's axis."""

    @property
    def sign(self) -> int:
        return -1 if self.reversed else 1


@dataclass(eq=False)
class Part:
    """A device of the rig, or one motor of it, as its driver sees it."""

    name: str
    kind: str
    device: Any
    """Its table in the rig."""
    settings: Any
    key: Key
    command: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)
    taken_ns: int | None = None
    valid: bool = False

    def publish(self, taken_ns: int, valid: bool = True, **values: Any) -> None:
        """Gives a new reading, in SI and the device's own axes, taken at a time on the driver's clock."""
        if self.kind == "gyro" and "rate_rad_s" in values and "angle_rad" not in values:
            step_s = 0.0 if self.taken_ns is None else (taken_ns - self.taken_ns) / 1e9
            values["angle_rad"] = self.turned(values["rate_rad_s"], step_s if valid else 0.0)
        self.taken_ns, self.valid = taken_ns, valid
        self.reading |= values

    def turned(self, rate_rad_s: Sequence[float], step_s: float) -> Sequence[float]:
        """A gyro's running angle after one more sample."""
        angle_rad: Sequence[float] = self.reading.get("angle_rad", (0.0, 0.0, 0.0))
        if not math.isfinite(sum(rate_rad_s)):
            return angle_rad
        return [angle + rate * step_s for angle, rate in zip(angle_rad, rate_rad_s, strict=True)]


class Driver:
    """Serves every device that names one port. No method may wait.

    `start` runs on each connection. From then on, each tick calls `receive` for every frame that came, and
    later `send`.
    """

    KINDS: ClassVar[tuple[str, ...]] = ()
    """The kinds of device that it serves."""
    BAUD: ClassVar[int] = 115200
    Settings: ClassVar[type[DriverSettings]] = DriverSettings
    FRAME: ClassVar[re.Pattern[bytes]] = re.compile(rb"(?m)^[^\n]{1,1023}\n")
    """Matches one whole frame, for a driver with no `Parser`."""
    Parser: ClassVar[type[FrameParser] | None] = None

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        self.port, self.parts, self.rig = port, parts, rig
        self.baud: int = self.shared("baud") or self.BAUD
        self.now_ns = 0
        self.errors = 0
        self.watchdog_trips = 0
        self.last_error = ""

    def bytes_per_s(self) -> float:
        """The traffic in the busier direction, which the baud rate has to carry."""
        return 0.0

    def start(self) -> Steps[str]:
        """Identifies and configures the device without moving it, and returns what it is."""
        yield
        return "connected"

    def receive(self, frame: bytes) -> None:
        """Publishes the readings in a frame."""

    def send(self) -> None:
        """Writes each part's command, and any request for readings."""

    def stop(self) -> None:
        """Writes any last words, after a `send` of safe commands."""

    def complain(self, reason: str) -> None:
        """Counts an error that the driver can carry on from."""
        self.errors += 1
        self.last_error = reason

    def wire_ns(self, byte_count: int) -> int:
        return byte_count * BITS_PER_BYTE * 1_000_000_000 // (self.port.baud or self.baud)

    def ask(
        self, request: bytes, answer: Callable[[bytes], _T | None], timeout_s: float = 0.15, tries: int = 3
    ) -> Steps[_T | None]:
        """Sends the request until `answer` makes something of a frame, and returns that, or None."""
        for _ in range(tries):
            self.port.write(request)
            deadline_ns = self.now_ns + self.wire_ns(len(request)) + timeout_s * 1e9
            while self.now_ns < deadline_ns:
                for frame in (yield):
                    if (result := answer(frame)) is not None:
                        return result
        return None

    def insist(self, what: str, asking: Steps[_T | None]) -> Steps[_T]:
        """The answer to an `ask` that must have one."""
        errors = self.errors
        if (result := (yield from asking)) is None:
            refused = self.errors > errors
            raise DeviceError(f"refuses {what}: {self.last_error}" if refused else f"does not answer {what}")
        return result

    def pause(self, duration_s: float) -> Steps[None]:
        deadline_ns = self.now_ns + duration_s * 1e9
        while self.now_ns < deadline_ns:
            yield

    def switch_baud(self, baud: int) -> Steps[None]:
        if baud != self.port.baud:
            job = self.port.open(baud)
            while not job.done():
                yield
            job.result()

    def bauds_to_try(self, known: Iterable[int]) -> list[int]:
        """After a crash a device is at our rate, and after a power cycle at its own."""
        return list(dict.fromkeys([self.baud, *known]))

    def shared(self, name: str) -> Any:
        """A setting of the whole port, which any of its devices may give."""
        given = [part for part in self.parts if getattr(part.settings, name) is not None]
        for part in given:
            if getattr(part.settings, name) != getattr(given[0].settings, name):
                raise (part.key / name).error(f"differs from that of {given[0].name}, on the same port")
        return getattr(given[0].settings, name) if given else None

    def by_address(self, name: str) -> dict[Any, Part]:
        """The parts by the setting that tells them apart on the port."""
        found: dict[Any, Part] = {}
        for part in self.parts:
            other = found.setdefault(getattr(part.settings, name), part)
            if other is not part:
                raise (part.key / name).error(f"is the same as that of {other.name}, on the same port")
        return found

    def require_baud_among(self, known: Iterable[int]) -> None:
        if self.baud not in known:
            choices = ", ".join(map(str, sorted(known)))
            raise (self.parts[0].key / "baud").error(f"cannot be {self.baud}; the device has {choices}")

    def require_ticks_within(self, watchdog_s: float) -> None:
        if 2 / self.rig.rate_hz > watchdog_s:
            reason = f"has a watchdog of {watchdog_s * 1e3:g} ms, which needs a rate_hz of {2 / watchdog_s:g}"
            raise self.parts[0].key.error(f"{reason} or more")
