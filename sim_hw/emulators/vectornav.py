"""A VectorNav VN-100."""

import math
import re
from typing import NamedTuple

from airbearing.core.rotation import Quat
from airbearing.core.units import yaw_pitch_roll_deg
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.wire import vectornav as wire
from airbearing.drivers.serial.wire.framing import INVALID, UNFINISHED, FrameParser
from airbearing.sim_hw.emulators.imu import ImuEmulator, Sample
from airbearing.sim_hw.emulators.terminal import Terminal

_BAD_CHECKSUM, _UNKNOWN_COMMAND, _TOO_FEW, _TOO_MANY, _BAD_VALUE, _NO_REGISTER, _READ_ONLY = range(3, 10)
_BAUD_TOO_LOW = 0x0C
_IDENTITY = {1: "VN-100S-EMULATED", 2: "1", 3: "0100000001", 4: "3.1.0.0"}
_FACTORY = {5: "115200", 6: "14", 7: "40", 30: "0,0,0,0,1,0,1", 75: "0,0,00", 76: "0,0,00", 77: "0,0,00"}
_TEXT_STREAMS = {0: "", 1: "YPR", 2: "QTN", 8: "QMR", 10: "MAG", 11: "ACC", 12: "GYR", 13: "MAR", 14: "YMR"}
_CHOICES = {5: wire.BAUD_RATES, 6: tuple(_TEXT_STREAMS), 7: (1, 2, 4, 5, 10, 20, 25, 40, 50, 100, 200)}
_STATUS_IF_INVALID = {
    "attitude_sensor": 0b11,
    "gyro": 1 << 2,
    "magnetometer": 1 << 6,
    "accelerometer": 1 << 9,
}
_SAMPLE_NS = 1_000_000_000 // wire.SAMPLE_HZ
_UPTIME_NS = 7_000_000_000
_LONGEST_BACKLOG_NS = 200_000_000


class _Output(NamedTuple):
    """A text stream by its name, or else a packet by its groups and masks."""

    divisor: int
    """Its period in the unit's samples."""
    stream: str = ""
    groups: int = 0
    masks: tuple[int, ...] = ()


class _RefusedError(Exception):
    """Carries the unit's error code."""


class _Requests(FrameParser):
    """Any line that starts like a request, since a wrong one earns an error."""

    START = re.compile(rb"\$")
    _LINE = re.compile(rb"\$[ -#%-~]{0,256}([\r\n])?")

    def measure(self, buffer: bytes, start: int) -> int:
        line = self._LINE.match(buffer, start)
        assert line
        return line.end() - start if line[1] else UNFINISHED if line.end() == len(buffer) else INVALID


class VectorNavEmulator(ImuEmulator):
    Parser = _Requests
    ENU_TO_WORLD = Quat(-math.sqrt(0.5), -math.sqrt(0.5), 0.0, 0.0)

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        super().__init__(terminal, parts, rig)
        self.uart = next((part.settings.uart for part in parts if part.settings.uart), 1)
        self._flash = _FACTORY.copy()
        self.restart()

    def restart(self) -> None:
        self._registers, self._paused = self._flash.copy(), False
        self.baud, self._outputs = int(self._registers[5]), self._outputs_of(self._registers)

    def period_ns(self) -> int:
        return _SAMPLE_NS * (math.gcd(*(output.divisor for output in self._outputs)) or 8)

    def emit(self, sample: Sample) -> None:
        for output in () if self._paused else self._outputs:
            due = (sample.t_ns - self.zero_ns) % (output.divisor * _SAMPLE_NS) == 0
            if due and self.backlog_ns < _LONGEST_BACKLOG_NS:
                self.reply(_encode(output, sample))

    def handle(self, frame: bytes) -> None:
        body, _, check = frame[1:-1].partition(b"*")
        try:
            if check != b"XX" and not wire.check_matches(body, check):
                raise _RefusedError(_BAD_CHECKSUM)
            self._obey(*body.decode().split(","))
        except _RefusedError as error:
            self._say(f"VNERR,{error.args[0]:02X}")
        except (ValueError, KeyError):
            self._say(f"VNERR,{_BAD_VALUE:02X}")

    def _obey(self, command: str, *words: str) -> None:
        if command in ("VNRRG", "VNWRG"):
            if len(words) < (1 if command == "VNRRG" else 2):
                raise _RefusedError(_TOO_FEW)
            register = int(words[0])
            if register not in _IDENTITY | self._registers:
                raise _RefusedError(_NO_REGISTER)
            if command == "VNWRG":
                self._write(register, words[1:])
            self._say(f"{command},{register:02d},{(_IDENTITY | self._registers)[register]}")
            self.baud = int(self._registers[5])
            return
        if command not in ("VNASY", "VNWNV", "VNRST", "VNRFS"):
            raise _RefusedError(_UNKNOWN_COMMAND)
        if command == "VNASY":
            self._paused = {"0": True, "1": False}[",".join(words)]
        self._say(",".join([command, *words]))
        if command in ("VNWNV", "VNRFS"):
            self._flash = (self._registers if command == "VNWNV" else _FACTORY).copy()
        if command in ("VNRST", "VNRFS"):
            self.restart()

    def _write(self, register: int, words: tuple[str, ...]) -> None:
        if register in _IDENTITY:
            raise _RefusedError(_READ_ONLY)
        if register in _CHOICES:
            if len(words) > 2:
                raise _RefusedError(_TOO_MANY)
            if int(words[0]) not in _CHOICES[register]:
                raise _RefusedError(_BAD_VALUE)
            words = words[:1]
        registers = self._registers | {register: ",".join(words)}
        outputs = self._outputs_of(registers)
        bytes_per_s = sum(
            len(_encode(output, self.latest)) * wire.SAMPLE_HZ / output.divisor for output in outputs
        )
        if self.wire_ns(round(bytes_per_s), int(registers[5])) > 1_000_000_000:
            raise _RefusedError(_BAUD_TOO_LOW)
        self._registers, self._outputs = registers, outputs

    def _outputs_of(self, registers: dict[int, str]) -> list[_Output]:
        outputs: list[_Output] = []
        if stream := _TEXT_STREAMS[int(registers[6])]:
            outputs.append(_Output(wire.SAMPLE_HZ // int(registers[7]), stream))
        for register in (75, 76, 77):
            ports, divisor, *words = registers[register].split(",")
            groups, *masks = (int(word, 16) for word in words)
            if len(masks) != groups.bit_count() or groups & ~0x17 or not all(0 < m < 0x8000 for m in masks):
                raise _RefusedError(_BAD_VALUE)
            if int(ports) & self.uart and int(divisor) > 0 and groups:
                outputs.append(_Output(int(divisor), groups=groups, masks=tuple(masks)))
        return outputs

    def _say(self, body: str) -> None:
        self.reply(wire.encode_line(body, crc=self._registers[30].split(",")[4:5] == ["3"]))


def _encode(output: _Output, sample: Sample) -> bytes:
    _, stream, groups, masks = output
    values = {"quat": sample.quat, "yaw_pitch_roll_deg": yaw_pitch_roll_deg(sample.quat)}
    for prefix in ("", "uncomp_"):
        values[f"{prefix}rate_rad_s"] = sample.rate_rad_s
        values[f"{prefix}accel_m_s2"] = sample.force_m_s2
        values[f"{prefix}mag_gauss"] = [1e4 * x for x in sample.field_t]
    if stream:
        numbers = (x for item in wire.STREAMS[stream].split() for x in values[item.partition(":")[0]])
        return wire.encode_line(",".join([f"VN{stream}", *(f"{x:+.5f}" for x in numbers)]))
    status = sum(_STATUS_IF_INVALID[kind] for kind, valid in sample.valid.items() if not valid)
    state = {"time_startup_ns": max(0, sample.t_ns + _UPTIME_NS), "vpe_status": status, "temperature_c": 25.0}
    return wire.encode_packet(groups, masks, values | state)
