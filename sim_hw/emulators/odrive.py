"""An ODrive v3 with firmware 0.5.6, calibrated, and otherwise as it leaves the factory."""

import math
import re
import struct

from airbearing.drivers.device import MotorMode
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.wire import odrive as wire
from airbearing.drivers.serial.wire.framing import INVALID, UNFINISHED, FrameParser
from airbearing.sim_hw.emulators.emulator import FOREVER_NS, Emulator
from airbearing.sim_hw.emulators.terminal import Terminal

_MODE, _SPEED_LIMIT = "controller.config.control_mode", "controller.config.vel_limit"
_TIMEOUT, _WATCHDOG_ON = "config.watchdog_timeout", "config.enable_watchdog"
_AXIS_FACTORY: dict[str, float] = {
    "requested_state": 0,
    "current_state": wire.IDLE,
    "error": 0,
    _MODE: 3,
    "controller.config.input_mode": wire.DIRECT_INPUT,
    _SPEED_LIMIT: 2.0,
    "controller.config.vel_gain": 1 / 6,
    "controller.config.enable_torque_mode_vel_limit": 1,
    "motor.config.torque_constant": 0.04,
    "encoder.vel_estimate": 0.0,
    _TIMEOUT: 0.0,
    _WATCHDOG_ON: 0,
}
_WATCHDOG_ERROR, _CONTROLLER_ERROR = 0x800, 0x200
_OVERSPEED = 1.2


class _Lines(FrameParser):
    """Every line, even an empty or garbled one, since the drive answers those with an error."""

    START = re.compile(rb"(?s).")
    _END = re.compile(rb"[\r\n!]")

    def measure(self, buffer: bytes, start: int) -> int:
        if end := self._END.search(buffer, start, start + wire.LONGEST_LINE):
            return end.end() - start
        return UNFINISHED if len(buffer) - start < wire.LONGEST_LINE else INVALID


class Axis:
    def __init__(self, part: Part) -> None:
        self.part = part
        self.properties = _AXIS_FACTORY.copy()
        self.fed_ns = 0
        self.torque_nm = self.goal_turns_s = self.turns = 0.0

    @property
    def expires_ns(self) -> int:
        if not self.properties[_WATCHDOG_ON] or int(self.properties["error"]) & _WATCHDOG_ERROR:
            return FOREVER_NS
        return self.fed_ns + round(self.properties[_TIMEOUT] * 1e9)

    def trip(self, bits: int) -> None:
        self.properties |= {"error": int(self.properties["error"]) | bits, "current_state": wire.IDLE}

    def sense(self) -> None:
        speed_rad_s = self.part.reading.get("speed_rad_s", 0.0)
        self.properties["encoder.vel_estimate"] = self.part.settings.sign * speed_rad_s / math.tau

    def drive(self, step_ns: int) -> None:
        known, sign = self.properties, self.part.settings.sign
        speed = known["encoder.vel_estimate"]
        self.turns += speed * step_ns / 1e9
        limit, torque_nm, mode = known[_SPEED_LIMIT], self.torque_nm, MotorMode.COAST
        if known["current_state"] == wire.CLOSED_LOOP and abs(speed) > _OVERSPEED * limit:
            self.trip(_CONTROLLER_ERROR)
        if known["current_state"] == wire.CLOSED_LOOP:
            mode = MotorMode.TORQUE if known[_MODE] == wire.TORQUE_CONTROL else MotorMode.SPEED
        if mode == MotorMode.TORQUE and known["controller.config.enable_torque_mode_vel_limit"]:
            gain = known["controller.config.vel_gain"]
            torque_nm = max((-limit - speed) * gain, min((limit - speed) * gain, torque_nm))
        goal = max(-limit, min(limit, self.goal_turns_s)) if mode == MotorMode.SPEED else 0.0
        torque_nm = sign * torque_nm if mode else 0.0
        self.part.command = {"mode": mode, "torque_nm": torque_nm, "speed_rad_s": sign * goal * math.tau}


class OdriveEmulator(Emulator):
    Parser = _Lines

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        super().__init__(terminal, parts, rig)
        self.baud = next((part.settings.baud for part in parts if part.settings.baud), self.BAUD)
        self.board = {
            "fw_version_major": 0,
            "fw_version_minor": 5,
            "fw_version_revision": 6,
            "vbus_voltage": 24.0,
        }
        self.restart()

    def restart(self) -> None:
        self.axes = {str(part.settings.axis): Axis(part) for part in self.parts}

    def timer_ns(self) -> int:
        return min(axis.expires_ns for axis in self.axes.values())

    def on_timer(self) -> None:
        min(self.axes.values(), key=lambda axis: axis.expires_ns).trip(_WATCHDOG_ERROR)

    def sense(self) -> None:
        for axis in self.axes.values():
            axis.sense()

    def drive(self, step_ns: int) -> None:
        for axis in self.axes.values():
            axis.drive(step_ns)

    def handle(self, frame: bytes) -> None:
        text, star, check = frame[:-1].partition(b";")[0].partition(b"*")
        if star and check.strip() != b"%d" % wire.checksum(text):
            return
        try:
            answer = self._obey(*text.decode("latin-1").split() or [""])
        except (ValueError, IndexError):
            answer = "invalid command format"
        for line in answer.splitlines():
            line = line.encode("ascii", "replace").decode()
            self.reply(wire.encode(line, b"\r\n") if star else f"{line}\r\n".encode())

    def _obey(self, command: str, *words: str) -> str:
        if command in ("c", "v", "u", "f"):
            axis = self.axes.get(words[0])
            return self._move(axis, command, words[1:]) if axis else f"invalid motor {int(words[0])}"
        if command in ("r", "w"):
            return self._property(words[0], _number(words[1]) if command == "w" else None)
        if command == "i":
            version = "{fw_version_major}.{fw_version_minor}.{fw_version_revision}".format_map(self.board)
            return f"Hardware version: 3.6-56V\nFirmware version: {version}\nSerial number: EMULATED"
        if command == "sc":
            for axis in self.axes.values():
                axis.properties["error"] = 0
        elif command in ("sr", "se"):
            self.restart()
        else:
            return "not implemented" if command in ("p", "q", "t", "ss") else "unknown command"
        return ""

    def _move(self, axis: Axis, command: str, words: tuple[str, ...]) -> str:
        if command == "f":
            position, speed = struct.unpack(
                "2f", struct.pack("2f", axis.turns, axis.properties["encoder.vel_estimate"])
            )
            return f"{position:.6f} {speed:.6f}" if axis.part.valid else ""
        if command == "c":
            axis.torque_nm, axis.properties[_MODE] = _number(words[0]), wire.TORQUE_CONTROL
        elif command == "v":
            axis.goal_turns_s, axis.properties[_MODE] = _number(words[0]), wire.SPEED_CONTROL
            axis.torque_nm = _number(words[1]) if words[1:] else axis.torque_nm
        axis.fed_ns = self.now_ns
        return ""

    def _property(self, path: str, value: float | None) -> str:
        owner, _, name = path.partition(".")
        axis = self.axes.get(owner.removeprefix("axis"))
        table, name = (axis.properties, name) if axis else (self.board, path)
        if name not in table:
            return "invalid property"
        if value is None:
            return (f"{table[name]:f}" if isinstance(table[name], float) else str(table[name]))[:9]
        if axis is None or name in ("current_state", "encoder.vel_estimate"):
            return "not implemented"
        if name != "requested_state":
            table[name] = type(_AXIS_FACTORY[name])(value)
        elif value == wire.IDLE or (value == wire.CLOSED_LOOP and not table["error"]):
            table["current_state"] = int(value)
        return ""


def _number(word: str) -> float:
    if not abs(value := float(word)) < 1e30:
        raise ValueError(word)
    return value
