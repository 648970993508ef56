"""ODrive motor controllers, firmware 0.5.4 and later, over the ASCII protocol."""

import math
import re
from collections import deque
from dataclasses import dataclass
from itertools import cycle
from typing import Literal

from airbearing.drivers.device import MotorMode
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import (
    WATCHDOG_S,
    AxisSettings,
    DeviceError,
    Driver,
    Part,
    Steps,
    UnfitError,
)
from airbearing.drivers.serial.port import Port
from airbearing.drivers.serial.wire import odrive as wire

_OLDEST_FIRMWARE = (0, 5, 4)
_SPEED_LIMIT_MARGIN = 1.25
"""The drive cuts the torque well short of its own speed limit, so that has to lie beyond ours."""
_FEEDBACKS_BETWEEN_CHECKS = 4
_FIRST_WAIT_NS, _LONGEST_WAIT_NS = 40_000_000, 100_000_000
_CONTROL_MODES = {MotorMode.TORQUE: wire.TORQUE_CONTROL, MotorMode.SPEED: wire.SPEED_CONTROL}
_SETPOINT_BYTES, _MEAN_QUERY_BYTES = 30, 14
_ARMING_TRIES = 3

_Query = Literal["feedback", "state", "reason", "watchdog"]


class OdriveSettings(AxisSettings, kw_only=True):
    axis: Literal[0, 1] = 0


@dataclass
class _Axis:
    part: Part
    number: int
    turns_per_rad: float
    mode: int | None = None
    """The mode last asked of the drive, or None if it has to be asked again."""
    faulty: bool = False
    refusals: int = 0


class Odrive(Driver):
    """Replies carry no tag, so one query is in flight at a time, and the axes take turns."""

    KINDS = ("wheel", "rotor")
    Settings = OdriveSettings
    Parser = wire.Parser

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        super().__init__(port, parts, rig)
        self.require_ticks_within(WATCHDOG_S)
        self._axes = [
            _Axis(p, number, p.settings.sign / math.tau) for number, p in self.by_address("axis").items()
        ]
        feedbacks: list[tuple[_Query, _Axis]] = [("feedback", axis) for axis in self._axes]
        feedbacks *= _FEEDBACKS_BETWEEN_CHECKS // len(parts)
        checks: list[tuple[_Query, _Axis]] = [("state", axis) for axis in self._axes]
        checks.append(("watchdog", self._axes[0]))
        self._routine = cycle([query for check in checks for query in (*feedbacks, check)])
        self._urgent: deque[tuple[_Query, _Axis]] = deque(maxlen=4)
        self._asked: tuple[_Query, _Axis] | None = None
        self._repeated: tuple[_Query, _Axis] | None = None
        self._asked_ns = self._deadline_ns = 0
        self._waits_ns = deque([_FIRST_WAIT_NS], maxlen=32)
        self._markers = cycle(range(2, 100))
        self._marker: int | None = None
        """After a lost reply: an axis that cannot exist, whose refusal is awaited."""
        self._reason, self._watchdog_bit = wire.STOP_REASON[5]

    def bytes_per_s(self) -> float:
        return (_SETPOINT_BYTES * len(self._axes) + _MEAN_QUERY_BYTES) * self.rig.rate_hz

    def start(self) -> Steps[str]:
        self.port.write(b"\n")  # Ends whatever stray bytes the drive has gathered.
        yield from self.pause(0.05)
        firmware: tuple[int, ...] = ()
        for name in ("major", "minor", "revision"):
            firmware += (int((yield from self._read(f"fw_version_{name}"))),)
        version = ".".join(map(str, firmware))
        if firmware < _OLDEST_FIRMWARE:
            raise UnfitError(f"has firmware {version}; it needs 0.5.4 or later")
        self._reason, self._watchdog_bit = wire.STOP_REASON[5 if firmware < (0, 6) else 6]
        for axis in self._axes:
            speed_limit = _SPEED_LIMIT_MARGIN * axis.part.device.max_speed_rad_s / math.tau
            self.port.write(
                _encoded(f"c {axis.number} 0.0", f"w axis{axis.number}.requested_state {wire.IDLE}")
            )
            yield from self._set(axis, "config.watchdog_timeout", WATCHDOG_S)
            yield from self._set(axis, "config.enable_watchdog", 1)
            yield from self._set(axis, "controller.config.input_mode", wire.DIRECT_INPUT)
            yield from self._set(axis, "controller.config.vel_limit", speed_limit)
            axis.mode = None
        self._asked = self._marker = None
        return f"ODrive firmware {version}, watchdog {WATCHDOG_S * 1e3:g} ms"

    def receive(self, frame: bytes) -> None:
        fields = wire.describe(frame)
        numbers = fields.get("numbers", []) if fields["checked"] else []
        named = re.fullmatch(r"invalid motor ?(\d*)", fields["text"]) if fields["checked"] else None
        if named and named[1] in ("", str(self._marker)):
            self._marker = None
        elif numbers and self._marker is not None:  # It was late, not lost.
            self._waits_ns.append(self.now_ns - self._asked_ns)
        if named or self._marker is not None:
            return
        if self._asked is None or len(numbers) != (2 if self._asked[0] == "feedback" else 1):
            self.complain(f"said {fields['text']!r}")
            return
        (query, axis), self._asked = self._asked, None
        self._waits_ns.append(self.now_ns - self._asked_ns)
        if query == "feedback":
            axis.part.publish(self._asked_ns, not axis.faulty, speed_rad_s=numbers[1] / axis.turns_per_rad)
        elif query == "reason":
            self._note_reason(axis, int(numbers[0]))
        elif query == "watchdog":
            if not numbers[0]:
                raise DeviceError("has restarted")
        elif axis.mode == MotorMode.COAST:
            if numbers[0] != wire.IDLE:
                axis.mode = None
        elif numbers[0] == wire.CLOSED_LOOP:
            axis.refusals = 0
        elif not axis.faulty:
            self._urgent.append(("reason", axis))

    def send(self) -> None:
        lines = [line for axis in self._axes for line in _commands(axis)]
        overdue = self.now_ns > self._deadline_ns
        if self._asked is not None and overdue:
            self.complain("a reply was lost")
            if self._asked is not self._repeated:  # Only once, or one silent axis would starve the other.
                self._repeated = (self._asked[0], self._asked[1])
                self._urgent.appendleft(self._repeated)
            # A late reply could pass for the next one. A refusal names its request, and so marks the place.
            self._asked, self._marker = None, next(self._markers)
        query = ""
        if self._marker is not None and overdue:
            query = f"f {self._marker}"
        elif self._marker is None and self._asked is None:
            self._asked = self._urgent.popleft() if self._urgent else next(self._routine)
            query, self._asked_ns = self._text_of(*self._asked), self.now_ns
        # A query goes first, to be answered within the tick, unless it should see a change of mode.
        steady = len(lines) == len(self._axes)
        data = _encoded(*filter(None, [query, *lines] if steady else [*lines, query]))
        if query:
            wait_ns = min(max(self._waits_ns), _LONGEST_WAIT_NS) + self.rig.period_ns // 2
            self._deadline_ns = self.now_ns + wait_ns + (0 if steady else self.wire_ns(len(data)))
        self.port.write(data)

    def _text_of(self, query: _Query, axis: _Axis) -> str:
        path = {"state": "current_state", "watchdog": "config.enable_watchdog"}.get(query, self._reason)
        return f"f {axis.number}" if query == "feedback" else f"r axis{axis.number}.{path}"

    def _note_reason(self, axis: _Axis, bits: int) -> None:
        """After a stall of our loop the axis is armed again. After a fault it waits to be disarmed."""
        axis.refusals += not bits
        if bits & ~self._watchdog_bit or axis.refusals >= _ARMING_TRIES:
            axis.faulty = axis.mode != MotorMode.COAST
            self.complain(f"{axis.part.name} stopped with {self._reason} {bits:#x}")
        else:
            self.watchdog_trips += bits != 0
            axis.mode = None

    def _read(self, path: str, first: tuple[str, ...] = ()) -> Steps[float]:
        def answer(frame: bytes) -> float | None:
            fields = wire.describe(frame)
            if fields["checked"] and len(fields.get("numbers", ())) == 1:
                return float(fields["numbers"][0])
            self.complain(repr(fields["text"]))
            return None

        return (yield from self.insist(f"'r {path}'", self.ask(_encoded(*first, f"r {path}"), answer)))

    def _set(self, axis: _Axis, name: str, value: float) -> Steps[None]:
        path = f"axis{axis.number}.{name}"
        held = yield from self._read(path, first=(f"w {path} {value:.6g}",))
        if not math.isclose(held, value, rel_tol=1e-3):
            raise DeviceError(f"holds {held:g} in {path} after being given {value:g}")


def _commands(axis: _Axis) -> list[str]:
    """The setpoint comes first: it feeds the watchdog, which has to be fed before its error is cleared."""
    command, number = axis.part.command, axis.number
    mode = command["mode"]
    torque_nm = 0.0 if mode == MotorMode.COAST else axis.part.settings.sign * command["torque_nm"]
    if mode == MotorMode.SPEED:
        lines = [f"v {number} {command['speed_rad_s'] * axis.turns_per_rad:.4f} {torque_nm:.5f}"]
    else:
        lines = [f"c {number} {torque_nm:.6f}"]
    if mode == axis.mode:
        return lines
    axis.mode = mode
    if mode == MotorMode.COAST:
        axis.faulty, axis.refusals = False, 0
        return [*lines, f"w axis{number}.requested_state {wire.IDLE}"]
    if axis.faulty:
        return lines
    control = f"w axis{number}.controller.config.control_mode {_CONTROL_MODES[mode]}"
    return [*lines, "sc", control, f"w axis{number}.requested_state {wire.CLOSED_LOOP}"]


def _encoded(*lines: str) -> bytes:
    """The space keeps a checksum that has lost its `*` from lengthening the number before it."""
    return b"".join(wire.encode(f"{line} ") for line in lines)
