"""All the emulators of a rig, wired to a simulation's bus."""

import random
import select
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from drivers import plugins
from drivers.bus import NEVER_NS, Bus
from drivers.rig import Rig
from drivers.serial.parts import Line, devices_on, plan
from drivers.serial.wire import PROTOCOLS
from drivers.wire import wire_records
from sim_hw.emulators.emulator import FOREVER_NS, Emulator
from sim_hw.emulators.terminal import Terminal

_DAMAGE_A_BYTE = 0.002
_LARGEST_COUNTED = 1e5
_USB_FRAME_NS = 1_000_000


def emulated_lines(rig: Rig, folder: Path) -> list[Line]:
    """The rig's ports that have an emulator, each moved to its terminal in `folder`."""
    lines = [line for line in plan(rig) if line.driver_name in PROTOCOLS]
    if not lines:
        raise rig.key.error(f"names no serial driver to emulate; give a device one of {', '.join(PROTOCOLS)}")
    return [line._replace(port=str(folder / f"{line.driver_name}{n}")) for n, line in enumerate(lines)]


class Rack:
    """The emulators' clock runs from the start, so that drivers can connect while the plant still stands.

    The plant's first step fixes the offset between the two clocks.
    """

    def __init__(self, rig: Rig, bus: Bus, folder: Path, seed: int = 0) -> None:
        self.lines = emulated_lines(rig, folder)
        self.devices = devices_on(self.lines)
        self.emulators: list[Emulator] = [
            plugins.built_in("sim_hw.emulators", line.driver_name, Emulator)(
                Terminal(Path(line.port)), line.parts, rig
            )
            for line in self.lines
        ]
        self.now_ns = 0
        self.offset_ns = 0
        """Our time at the plant's zero."""
        self.started = False
        self._period_ns = rig.period_ns
        self._roles = {part: role for line in self.lines for part, role in line.roles.items()}
        names = {device.name for device in self.devices}
        served = [device for device in bus.rig.all_devices if device.name in names]
        self._readings = wire_records(bus.rig, bus.readings, served)
        self._commands = wire_records(bus.rig, bus.commands, served)
        self._at_zero = self._snapshot()
        self._coming: deque[tuple[int, dict[str, dict[str, Any]]]] = deque()
        self._random = random.Random(seed)
        self._lock = threading.RLock()
        self._origin_ns: int | None = None
        """In real time: the monotonic clock at our zero."""
        self._thread: threading.Thread | None = None
        self._load(self._at_zero)

    def drive(self, acts: Callable[[str, str], bool], link_down: bool = False) -> None:
        """Before a step of the plant. `acts` says whether a device is to act out a fault of its line."""
        with self._lock:
            if not self.started:
                self._start()
            for emulator in self.emulators:
                names = [part.device.name for part in emulator.parts]
                if any(acts(name, "unplug") for name in names):
                    emulator.terminal.unplug()
                else:
                    emulator.terminal.plug()
                noisy = any(acts(name, "corrupt") for name in names)
                emulator.damage_in = emulator.damage_out = (
                    _nothing if link_down else self._damaged if noisy else bytes
                )
                emulator.drive(self._period_ns)
            for part, role in self._roles.items():
                if role.command:
                    command = {field: part.command[own] for field, own in role.command.items()}
                    self._commands[part.device.name].set(command)

    def sense(self, plant_ns: int) -> None:
        """After a step of the plant, which may be ahead of our clock: its readings wait for their time."""
        with self._lock:
            self._coming.append((plant_ns + self.offset_ns, self._snapshot()))

    def listen(self) -> None:
        for emulator in self.emulators:
            emulator.listen(self.now_ns)

    def advance(self, now_ns: int) -> None:
        while (due_ns := self._next_readings_ns()) <= now_ns:
            for emulator in self.emulators:
                emulator.advance(max(due_ns, self.now_ns))
            if not self.started:
                self.offset_ns = due_ns
            self._load(self._coming.popleft()[1] if self.started else self._at_zero)
        self.now_ns = now_ns
        for emulator in self.emulators:
            emulator.advance(now_ns)

    def serve(self) -> None:
        """Runs the emulators by the monotonic clock, in a thread, until `close`."""
        self._origin_ns = time.monotonic_ns() - self.now_ns
        self._thread = threading.Thread(target=self._serve, name="emulators", daemon=True)
        self._thread.start()

    def close(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.join()
        for emulator in self.emulators:
            emulator.terminal.unplug()

    def _serve(self) -> None:
        while self._thread is not None:
            with self._lock:
                self._catch_up()
                self.listen()
                due_ns = min(self._next_readings_ns(), *(e.next_ns() for e in self.emulators))
                fds = [e.terminal.fd for e in self.emulators if e.terminal.fd is not None]
            wait_ns = max(_USB_FRAME_NS, min(due_ns - self.now_ns, self._period_ns, 20 * _USB_FRAME_NS))
            try:
                select.select(fds, [], [], wait_ns / 1e9)
            except OSError:  # A terminal was unplugged meanwhile.
                continue

    def _catch_up(self) -> None:
        if self._origin_ns is not None:
            self.advance(time.monotonic_ns() - self._origin_ns)

    def _start(self) -> None:
        """In real time our clock skips to a whole tick, so that the samples stay on the plant's grid."""
        if self._origin_ns is not None:
            self._catch_up()
            skip_ns = -self.now_ns % self._period_ns
            self._origin_ns -= skip_ns
            self.advance(self.now_ns + skip_ns)
        self.started = True

    def _next_readings_ns(self) -> int:
        if not self.started:
            return self.offset_ns + self._period_ns
        return self._coming[0][0] if self._coming else FOREVER_NS

    def _snapshot(self) -> dict[str, dict[str, Any]]:
        return {name: wire.get() for name, wire in self._readings.items()}

    def _load(self, readings: dict[str, dict[str, Any]]) -> None:
        for part, role in self._roles.items():
            reading = readings[part.device.name]
            if reading["t_ns"] == NEVER_NS:
                continue
            values = {own: reading[field] for field, own in role.reading.items()}
            if part.kind == "gyro":  # It has been turning at its first rate while the plant stood.
                first_rate_rad_s = self._at_zero[part.device.name]["rate_rad_s"]
                turned = zip(values["angle_rad"], first_rate_rad_s, strict=True)
                values["angle_rad"] = [angle + rate * self.offset_ns / 1e9 for angle, rate in turned]
            elif part.command and not all(abs(value) < _LARGEST_COUNTED for value in values.values()):
                part.valid = False  # A drive has no way to say NaN, so it says nothing.
                continue
            part.publish(reading["t_ns"] + self.offset_ns, reading["valid"], **values)
        for emulator in self.emulators:
            emulator.sense()

    def _damaged(self, data: bytes) -> bytes:
        """Flips, drops or adds a byte here and there."""
        damaged = bytearray()
        for byte in data:
            if self._random.random() >= _DAMAGE_A_BYTE:
                damaged.append(byte)
            else:
                noise = self._random.randrange(1, 256)
                damaged += bytes(self._random.choice(([byte ^ noise], [], [noise, byte])))
        return bytes(damaged)


def _nothing(data: bytes) -> bytes:
    return b""
