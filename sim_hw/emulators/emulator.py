"""What every emulator shares: a line that carries bytes at its baud rate, on an injected clock."""

from collections import deque
from collections.abc import Callable
from typing import ClassVar

from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.port import BITS_PER_BYTE
from airbearing.drivers.serial.wire.framing import FrameParser
from airbearing.sim_hw.emulators.terminal import Terminal

FOREVER_NS = 1 << 62


class Emulator:
    """A device behind a terminal. It takes each part's `reading` from the plant, and sets its `command`."""

    BAUD: ClassVar[int] = 115200
    """As it leaves the factory."""
    Parser: ClassVar[type[FrameParser]]

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        self.terminal, self.parts, self.rig = terminal, parts, rig
        self.baud = self.BAUD
        self.now_ns = 0
        self.zero_ns = 0
        """When the plant started. Samples fall in step with it, so that none waits for the next reading."""
        self.burst_ns = 0
        """If set, bytes reach the host only this often, as through a USB adapter's latency timer."""
        self.damage_in: Callable[[bytes], bytes] = bytes
        self.damage_out: Callable[[bytes], bytes] = bytes
        self._parser = self.Parser()
        self._incoming: deque[tuple[int, bytes]] = deque()
        self._outgoing: deque[tuple[int, int, bytes]] = deque()
        """When each piece starts on the line, its baud rate, and its bytes."""
        self._incoming_until_ns = self._outgoing_until_ns = 0

    def handle(self, frame: bytes) -> None:
        """Acts on a frame from the host, whose last byte arrives at `now_ns`."""
        raise NotImplementedError

    def timer_ns(self) -> int:
        """When the device next does something unasked."""
        return FOREVER_NS

    def on_timer(self) -> None:
        """Does it."""

    def sense(self) -> None:
        """The parts have new readings."""

    def drive(self, step_ns: int) -> None:
        """Sets the parts' commands for the plant's next step."""

    def wire_ns(self, byte_count: int, baud: int = 0) -> int:
        return byte_count * BITS_PER_BYTE * 1_000_000_000 // (baud or self.baud)

    @property
    def heard_packets(self) -> int:
        return self._parser.frames

    @property
    def backlog_ns(self) -> int:
        return max(0, self._outgoing_until_ns - self.now_ns)

    def reply(self, data: bytes, delay_ns: int = 0) -> None:
        start_ns = self.now_ns + self.backlog_ns + delay_ns
        self._outgoing.append((start_ns, self.baud, data))
        self._outgoing_until_ns = start_ns + self.wire_ns(len(data))

    def hears(self, host_baud: int) -> bool:
        return host_baud == self.baud

    def listen(self, now_ns: int, spread_ns: int = 0) -> None:
        """Takes what the host has written. It starts down the line now, and takes at least `spread_ns`."""
        data = self.terminal.read()
        if not data or not self.hears(self.terminal.host_baud()):
            return
        if not (data := self.damage_in(data)):
            return
        start_ns, first = max(now_ns, self._incoming_until_ns), self._parser.received_bytes
        duration_ns = max(self.wire_ns(len(data)), spread_ns)
        self._incoming_until_ns = start_ns + duration_ns
        for frame in self._parser.feed(data):
            count = max(0, frame.offset + len(frame.data) - first)
            self._incoming.append((start_ns + duration_ns * count // len(data), frame.data))

    def advance(self, now_ns: int) -> None:
        """Does all that falls due up to now, in order, and hands the host the bytes that have crossed."""
        while (due_ns := min(self._next_frame_ns(), self.timer_ns())) <= now_ns:
            self.now_ns = max(self.now_ns, due_ns)
            if self._next_frame_ns() == due_ns:
                self.handle(self._incoming.popleft()[1])
            else:
                self.on_timer()
        self.now_ns = now_ns
        self._deliver(now_ns - now_ns % self.burst_ns if self.burst_ns else now_ns)

    def next_ns(self) -> int:
        """When `advance` next has something to do."""
        due_ns = min(self._next_frame_ns(), self.timer_ns())
        if self._outgoing:
            start_ns, baud, data = self._outgoing[0]
            due_ns = min(due_ns, start_ns + self.wire_ns(len(data) + 1, baud))
        return due_ns

    def _next_frame_ns(self) -> int:
        return self._incoming[0][0] if self._incoming else FOREVER_NS

    def _deliver(self, until_ns: int) -> None:
        crossed = b""
        while self._outgoing:
            start_ns, baud, data = self._outgoing[0]
            count = min(len(data), (until_ns - start_ns) * baud // (BITS_PER_BYTE * 1_000_000_000))
            if count <= 0:
                break
            self._outgoing.popleft()
            if self.terminal.fd is not None:
                # At the wrong baud rate a host sees framing errors, which its port gives as zeros.
                crossed += data[:count] if self.terminal.host_baud() == baud else bytes(count)
            if count < len(data):
                self._outgoing.appendleft((start_ns + self.wire_ns(count, baud), baud, data[count:]))
                break
        if crossed:
            self.terminal.write(self.damage_out(crossed))
