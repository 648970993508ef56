"""An Arduino Mega running ConfigurableFirmata with the scheduler. Like the real one, it has no watchdog."""

import re
from dataclasses import dataclass

from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.wire import firmata as wire
from airbearing.drivers.serial.wire.firmata import Task
from airbearing.drivers.serial.wire.framing import UNFINISHED, Fields
from airbearing.sim_hw.emulators.emulator import FOREVER_NS, Emulator
from airbearing.sim_hw.emulators.terminal import Terminal

_PINS = range(128)
_LONGEST_SYSEX = 64
_MS = 1_000_000


class _Messages(wire.Parser):
    """As on the board, a block that has lost its end swallows all up to the next end."""

    _BLOCK = re.compile(rb"\xf0[^\xf7]{0,%d}(\xf7)?" % _LONGEST_SYSEX)

    def measure(self, buffer: bytes, start: int) -> int:
        if buffer[start] == wire.VERSION:
            return 1
        if block := self._BLOCK.match(buffer, start):
            return block.end() - start if block[1] or block.end() < len(buffer) else UNFINISHED
        return super().measure(buffer, start)


@dataclass
class _Task:
    length: int
    messages: bytes = b""
    position: int = 0
    due_ns: int = FOREVER_NS


class FirmataEmulator(Emulator):
    Parser = _Messages

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        super().__init__(terminal, parts, rig)
        self.baud = next((part.settings.baud for part in parts if part.settings.baud), self.BAUD)
        self.has_scheduler = True
        self.high_since_ns: dict[int, int] = {}
        self._owed_ns = {part.settings.pin: 0 for part in parts}
        self._modes = dict.fromkeys(_PINS, wire.OUTPUT)
        self._tasks: dict[int, _Task] = {}

    def restart(self) -> None:
        self._obey({"type": "reset"})
        for pin in _PINS:
            self._set(pin, False)
        self._obey({"type": "version_query"})
        self._obey({"type": "firmware_query"})

    def timer_ns(self) -> int:
        return min((task.due_ns for task in self._tasks.values()), default=FOREVER_NS)

    def on_timer(self) -> None:
        """Runs a task up to its next pause. One that ends in a pause starts over."""
        task_id, task = min(self._tasks.items(), key=lambda item: item[1].due_ns)
        start = task.position
        for frame in _Messages().feed(task.messages[start:]):
            fields = _described(frame.data)
            if fields["type"] == "task_pause":
                task.position = (start + frame.offset + len(frame.data)) % len(task.messages)
                task.due_ns = self.now_ns + max(1, fields["duration_ms"]) * _MS
                return
            self._obey(fields)
        self._tasks.pop(task_id, None)

    def drive(self, step_ns: int) -> None:
        """The plant starts pulses only with its steps, so it gets each a little late, but whole."""
        for part in self.parts:
            pin = part.settings.pin
            if high := pin in self.high_since_ns:
                self._set(pin, False)
                self._set(pin, True)
            open_ns = 0 if high and self._owed_ns[pin] < step_ns else min(step_ns, self._owed_ns[pin])
            self._owed_ns[pin] -= open_ns
            part.command = {"open_s": open_ns / 1e9} if part.kind == "thruster" else {"open": high}

    def handle(self, frame: bytes) -> None:
        fields = _described(frame)
        if not fields["type"].startswith("task_"):
            self._obey(fields)
        elif self.has_scheduler:
            self._schedule(fields)

    def _obey(self, fields: Fields) -> None:
        match fields:
            case {"type": "port", "port": port, "high_pins": high_pins}:
                for pin in range(8 * port, 8 * port + 8):
                    self._set(pin, pin in high_pins)
            case {"type": "set_pin", "pin": pin, "value": value}:
                self._set(pin, bool(value))
            case {"type": "set_mode", "pin": pin, "mode": mode}:
                self._set(pin, False)
                self._modes[pin] = mode
            case {"type": "pin_query", "pin": pin}:
                self.reply(
                    wire.encode_sysex(
                        wire.PIN_STATE, bytes([pin, self._modes[pin], pin in self.high_since_ns])
                    )
                )
            case {"type": "version_query"}:
                self.reply(bytes([wire.VERSION, 2, 7]))
            case {"type": "firmware_query"}:
                name = "ConfigurableFirmata" if self.has_scheduler else "StandardFirmata.ino"
                self.reply(wire.encode_sysex(wire.FIRMWARE, bytes([3, 4]) + name.encode("utf-16-le")))
            case {"type": "reset"}:
                self._modes, self._tasks = dict.fromkeys(_PINS, wire.OUTPUT), {}

    def _schedule(self, fields: Fields) -> None:
        kind, task_id = fields["type"].removeprefix("task_"), fields.get("task", 0)
        task = self._tasks.get(task_id)
        if kind == "list":
            self.reply(wire.encode_scheduler(Task.LIST_REPLY, bytes(self._tasks)))
        elif kind == "delete_all":
            self._tasks = {}
        elif kind == "delete":
            self._tasks.pop(task_id, None)
        elif kind == "create" and task is None:
            self._tasks[task_id] = _Task(fields["length"])
        elif kind == "append" and task is not None:
            messages = task.messages + bytes.fromhex(fields["messages_hex"])
            task.messages = messages if len(messages) <= task.length else task.messages
        elif kind == "start" and task is not None:
            task.position, task.due_ns = 0, self.now_ns + fields["delay_ms"] * _MS
        elif kind in ("create", "append", "start"):
            self.reply(wire.encode_scheduler(Task.ERROR, bytes([task_id])))

    def _set(self, pin: int, high: bool) -> None:
        if high and self._modes[pin] == wire.OUTPUT:
            self.high_since_ns.setdefault(pin, self.now_ns)
        elif (since_ns := self.high_since_ns.pop(pin, None)) is not None and pin in self._owed_ns:
            self._owed_ns[pin] += self.now_ns - since_ns


def _described(frame: bytes) -> Fields:
    if frame[0] == wire.SYSEX and (
        frame[-1] != wire.END_SYSEX or len(frame) < 3 or not frame[1:-1].isascii()
    ):
        return {"type": "garbled"}
    return wire.describe(frame)
