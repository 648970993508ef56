"""Keeps one driver connected: opens its port, runs its start-up, and does both again after a failure."""

from collections.abc import Callable, Generator
from concurrent.futures import Future

from airbearing.core import plugins
from airbearing.drivers.serial.driver import DeviceError, Driver, Steps, UnfitError
from airbearing.drivers.serial.wire.framing import PatternParser

_RETRY_S = 0.2
_SILENCE_S = 1.0


class Connection:
    """Nothing that the port, the device or the driver does raises out of here."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.parser = driver.Parser() if driver.Parser else PatternParser(driver.FRAME)
        self.up = False
        self.identity = ""
        self.problem = ""
        """Why it is not up."""
        self.unfit = False
        self.connects = 0
        self.failures = 0
        self._gaps_while_searching = 0
        self._steps: Steps[None] | None = None
        self._closing: Future[None] | None = None
        # Counted in ticks that ran, so that a stall of our own is not blamed on the device.
        slowest_hz = min(part.device.rate_hz or driver.rig.rate_hz for part in driver.parts)
        self._patience = round(max(_SILENCE_S, 3 / slowest_hz) * driver.rig.rate_hz)
        self._silent_ticks = 0
        self._framed_mark = self._heard_mark = 0

    @property
    def damaged(self) -> int:
        """Runs of bytes that made no packet, but for those of trying other baud rates."""
        return self.parser.gaps - self._gaps_while_searching

    def read(self, now_ns: int) -> None:
        self.driver.now_ns = now_ns
        self._guarded(self._receive if self.up else self._advance)

    def write(self, now_ns: int) -> None:
        self.driver.now_ns = now_ns
        if self.up:
            self._guarded(self._send)

    def close(self) -> Future[None]:
        if self.up:
            self._guarded(self.driver.stop)
        self.up = False
        return self.driver.port.close()

    def _frames(self) -> list[bytes]:
        data = self.driver.port.read()
        return [frame.data for frame in self.parser.feed(data, wait=False)] if data else []

    def _receive(self) -> None:
        for frame in self._frames():
            self._silent_ticks, self._heard_mark = 0, self.parser.received_bytes
            self.driver.receive(frame)

    def _send(self) -> None:
        self._silent_ticks += 1
        if self._silent_ticks > self._patience:
            self._framed_mark = self.parser.frames
            raise DeviceError("fell silent")
        self.driver.send()

    def _advance(self) -> None:
        if self._steps is None:
            self._steps = self._connect()
            frames = None
        else:
            gaps, frames = self.parser.gaps, self._frames()
            self._gaps_while_searching += self.parser.gaps - gaps
        try:
            self._steps.send(frames)  # type: ignore[arg-type]
        except StopIteration:
            self._steps = None

    def _connect(self) -> Steps[None]:
        if self._closing is not None:
            yield from self.driver.pause(_RETRY_S)
            while not self._closing.done():
                yield
        self._framed_mark, self._heard_mark = self.parser.frames, self.parser.received_bytes
        yield from self.driver.switch_baud(self.driver.baud)
        started = self.driver.start()
        self.identity = str((yield from started) if isinstance(started, Generator) else started)
        self.up, self.unfit, self.problem, self._silent_ticks = True, False, "", 0
        self.connects += 1

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self.problem = self._explain(error)
            self.up, self.unfit, self._steps = False, isinstance(error, UnfitError), None
            self.failures += 1
            self._closing = self.driver.port.close()

    def _explain(self, error: Exception) -> str:
        if isinstance(error, OSError):
            return error.strerror or str(error)
        if not isinstance(error, DeviceError):
            return f"the driver failed: {plugins.describe(error)}"
        noise = self.parser.received_bytes - self._heard_mark
        if noise and self.parser.frames == self._framed_mark:
            return f"{error}: {noise} bytes came, but no valid packet; check the driver and the baud rate"
        return str(error)
