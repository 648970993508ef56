"""All the emulators of a rig, wired to its simulation."""

import random
import secrets
import shutil
import tempfile
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from airbearing.core import plugins
from airbearing.core.records import layout
from airbearing.drivers.bus import NEVER_NS
from airbearing.drivers.link_messages import message_records
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.lines import Line, devices_on, plan
from airbearing.drivers.serial.wire import PROTOCOLS
from airbearing.sim_hw.emulators.emulator import FOREVER_NS, Emulator
from airbearing.sim_hw.emulators.terminal import Terminal
from airbearing.sim_hw.simulator import Simulator

_DAMAGE_A_BYTE = 0.002
_LARGEST_COUNTED = 1e5

_Readings = dict[str, dict[str, Any]]


class Rack:
    """The emulators' clock runs from `open`, so that drivers can connect while the plant still stands."""

    def __init__(self, rig: Rig, simulator: Simulator) -> None:
        self._rig, self._simulator = rig, simulator
        self._folder = Path(tempfile.gettempdir(), f"airbearing-ports-{secrets.token_hex(6)}")
        self._lines = self._on_terminals(simulator.world.rig)
        self.devices = devices_on(self._lines)
        self.emulators: list[Emulator] = []
        self.now_ns = self.offset_ns = 0
        """The offset is our time at the plant's zero."""
        self.lock = threading.RLock()
        self.catch_up: Callable[[], None] = lambda: None
        self._started = False
        self._roles = {part: role for line in self._lines for part, role in line.roles.items()}
        bus, names = simulator.bus, {device.name for device in self.devices}
        served = [device for device in bus.rig.all_devices if device.name in names]
        self._readings = message_records(bus.rig, bus.readings, served)
        self._commands = message_records(bus.rig, bus.commands, served)
        self._at_zero = self._snapshot()
        self._coming: deque[tuple[int, _Readings]] = deque()
        self._renewed_ns = dict.fromkeys(self._roles, 0)
        self._random = random.Random(simulator.world.seed)
        self._actuators = [part for part, role in self._roles.items() if role.command]
        labels = [part.name for part in self._actuators]
        self._shown = simulator.world.frame.records(
            "/truth/emulators", layout(driven=bool), labels, sparse=True
        )
        simulator.injector.left_to_emulators |= names
        simulator.stand_ins = self

    def lines(self) -> list[Line]:
        """The rig's ports that have an emulator, each moved to its terminal. Each call gives new parts."""
        return self._on_terminals(self._rig)

    def _on_terminals(self, rig: Rig) -> list[Line]:
        lines = [line for line in plan(rig) if line.driver_name in PROTOCOLS]
        if not lines:
            raise self._rig.key.error(f"has no device with a driver to emulate: {', '.join(PROTOCOLS)}")
        return [
            line._replace(port=str(self._folder / f"{line.driver_name}{n}")) for n, line in enumerate(lines)
        ]

    def open(self) -> None:
        self._folder.mkdir(mode=0o700)
        for line in self._lines:
            kind = plugins.built_in("airbearing.sim_hw.emulators", line.driver_name, Emulator)
            self.emulators.append(kind(Terminal(Path(line.port)), line.parts, self._simulator.world.rig))
        self._load(self._at_zero)

    def close(self) -> None:
        for emulator in self.emulators:
            emulator.terminal.unplug()
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self) -> None:
        if not self._started:
            self._started = True
            self.align()
            self._load(self._at_zero)

    def align(self) -> None:
        """Makes the plant's present our own."""
        with self.lock:
            self.offset_ns = self.now_ns - self._simulator.t_ns
            for emulator in self.emulators:
                emulator.zero_ns = self.offset_ns

    def drive(self) -> None:
        with self.lock:
            self.catch_up()
            self.start()
            for emulator in self.emulators:
                self._act_out_faults(emulator)
                emulator.drive(self._rig.period_ns)
            for index, part in enumerate(self._actuators):
                command = {field: part.command[own] for field, own in self._roles[part].command.items()}
                self._commands[part.device.name].set(command)
                self._shown[index] = (any(command.values()),)

    def sense(self) -> None:
        """The plant may be a step ahead of our clock, so its readings wait for their time."""
        with self.lock:
            self._coming.append((self._simulator.t_ns + self.offset_ns, self._snapshot()))

    def listen(self, spread_ns: int = 0) -> None:
        for emulator in self.emulators:
            emulator.listen(self.now_ns, spread_ns)

    def advance(self, now_ns: int) -> None:
        while (due_ns := self._next_readings_ns()) <= now_ns:
            self._advance_emulators(max(due_ns, self.now_ns))
            if not self._started:
                self.offset_ns = due_ns
            self._load(self._coming.popleft()[1] if self._started else self._at_zero)
        self._advance_emulators(now_ns)

    def next_ns(self) -> int:
        return min(self._next_readings_ns(), *(emulator.next_ns() for emulator in self.emulators))

    def _advance_emulators(self, now_ns: int) -> None:
        self.now_ns = now_ns
        for emulator in self.emulators:
            emulator.advance(now_ns)

    def _next_readings_ns(self) -> int:
        if not self._started:
            return self.offset_ns + self._rig.period_ns
        return self._coming[0][0] if self._coming else FOREVER_NS

    def _snapshot(self) -> _Readings:
        return {name: wire.get() for name, wire in self._readings.items()}

    def _load(self, readings: _Readings) -> None:
        for part, role in self._roles.items():
            reading = readings[part.device.name]
            values = {own: reading[field] for field, own in role.reading.items()}
            if reading["t_ns"] == NEVER_NS:
                continue
            if part.kind == "gyro":  # It has been turning at its first rate while the plant stood.
                turned = zip(values["angle_rad"], self._at_zero[part.device.name]["rate_rad_s"], strict=True)
                values["angle_rad"] = [angle + rate * self.offset_ns / 1e9 for angle, rate in turned]
            elif role.command and not all(abs(value) < _LARGEST_COUNTED for value in values.values()):
                part.valid = False  # A drive has no way to say NaN, so it says nothing.
                continue
            if reading["t_ns"] + self.offset_ns != part.taken_ns:
                self._renewed_ns[part] = self.now_ns
            # An emulator repeats its last reading, but not once the device has dropped out.
            rate_hz = part.device.rate_hz or self._rig.rate_hz
            current = self.now_ns - self._renewed_ns[part] < 2.5e9 / rate_hz
            part.publish(reading["t_ns"] + self.offset_ns, reading["valid"] and current, **values)
        for emulator in self.emulators:
            emulator.sense()

    def _act_out_faults(self, emulator: Emulator) -> None:
        def has(fault: str) -> bool:
            return any(self._simulator.injector.on_line(part.device.name, fault) for part in emulator.parts)

        if has("unplug"):
            emulator.terminal.unplug()
        else:
            emulator.terminal.plug()
        damage = _lost if self._simulator.link_down else self._damaged if has("corrupt") else bytes
        emulator.damage_in = emulator.damage_out = damage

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


def _lost(data: bytes) -> bytes:
    return b""
