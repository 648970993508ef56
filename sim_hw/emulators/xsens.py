"""An Xsens MTi-300."""

import math
import struct
from collections.abc import Sequence

from airbearing.core.units import yaw_pitch_roll_deg
from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.wire import xsens as wire
from airbearing.drivers.serial.wire.xsens import Message
from airbearing.sim_hw.emulators.emulator import FOREVER_NS
from airbearing.sim_hw.emulators.imu import ImuEmulator, Sample
from airbearing.sim_hw.emulators.terminal import Terminal

_INVALID_MESSAGE, _BAD_BAUD, _BAD_PARAMETER, _OVERFLOW = 0x04, 0x20, 0x21, 0x29
_COUNTER, _TIME, _STATUS = 0x1020, 0x1060, 0xE020
_FASTEST_HZ = {0x2010: 400, 0x2030: 400, 0x4020: 400, 0x8020: 400, 0xC020: 100, 0x0810: 100}
_RIDES_ALONG = 0xFFFF
_CLIPPED = {"accelerometer": 0b111 << 8, "gyro": 0b111 << 11, "magnetometer": 0b111 << 14}
_IDENTITY: dict[int, bytes] = {
    Message.REQ_DEVICE_ID: bytes.fromhex("03700001"),
    Message.REQ_PRODUCT_CODE: b"MTi-300-EMULATED    ",
    Message.REQ_FIRMWARE: bytes([1, 8, 2]),
}
_BAUDS = {code: baud for baud, code in wire.BAUD_CODES.items()} | {0x0A: 921600}
_TICKS_A_DAY = 864_000_000
_REBOOT_NS, _WAKE_UP_WINDOW_NS = 1_700_000_000, 500_000_000
_LONGEST_BACKLOG_NS = 100_000_000


class XsensEmulator(ImuEmulator):
    Parser = wire.Parser

    def __init__(self, terminal: Terminal, parts: list[Part], rig: Rig) -> None:
        super().__init__(terminal, parts, rig)
        self.first_tick = _TICKS_A_DAY - 50_000
        """Its clock wraps five seconds in, so that every longer run proves the driver on that."""
        self._outputs = [(_COUNTER, _RIDES_ALONG), (_TIME, _RIDES_ALONG), (0x2010, 100)]
        self._stored_baud = self.baud
        self._state = "measuring"
        self._state_ends_ns = FOREVER_NS
        self._counter = 0
        field = self.by_kind.get("magnetometer")
        self._unit_field_t = math.hypot(*field.device.field_lab_t) if field else 1.0

    def restart(self) -> None:
        self._state, self._state_ends_ns = "booting", self.now_ns + _REBOOT_NS

    def timer_ns(self) -> int:
        return self._state_ends_ns

    def on_timer(self) -> None:
        if self._state == "booting":
            self.baud = self._stored_baud
            self.reply(wire.encode(Message.WAKE_UP))
            self._state, self._state_ends_ns = "waking", self.now_ns + _WAKE_UP_WINDOW_NS
        else:
            self._state, self._state_ends_ns = "measuring", FOREVER_NS

    def period_ns(self) -> int:
        return math.gcd(*(10**9 // hz for _, hz in self._outputs if hz != _RIDES_ALONG)) or 10**7

    def emit(self, sample: Sample) -> None:
        due = [
            item
            for item, hz in self._outputs
            if hz == _RIDES_ALONG or (sample.t_ns - self.zero_ns) % (10**9 // hz) == 0
        ]
        if self._state != "measuring" or not any(item & 0xFFF0 in _FASTEST_HZ for item in due):
            return
        self._counter = (self._counter + 1) & 0xFFFF
        if self.backlog_ns > _LONGEST_BACKLOG_NS:
            self._refuse(_OVERFLOW)
            return
        status = 1 | 2 * sample.valid.get("attitude_sensor", True)
        status |= sum(bits for kind, bits in _CLIPPED.items() if not sample.valid.get(kind, True))
        values: dict[int, Sequence[float]] = {
            _COUNTER: [self._counter],
            _TIME: [(self.first_tick + sample.t_ns // wire.TICK_NS) % _TICKS_A_DAY],
            _STATUS: [status],
            0x0810: [25.0],
            0x2010: sample.quat,
            0x2030: yaw_pitch_roll_deg(sample.quat)[::-1],
            0x4020: sample.force_m_s2,
            0x8020: sample.rate_rad_s,
            0xC020: [x / self._unit_field_t for x in sample.field_t],
        }
        self.reply(
            wire.encode(Message.MTDATA2, b"".join(wire.encode_item(i, values[i & 0xFFF0]) for i in due))
        )

    def handle(self, frame: bytes) -> None:
        message, data = frame[2], wire.data_of(frame)
        if self._state == "booting":
            return
        if message in (Message.GO_TO_CONFIG, Message.WAKE_UP_ACK):
            if message == Message.GO_TO_CONFIG or self._state == "waking":
                self._state, self._state_ends_ns = "configuring", FOREVER_NS
            answer = b"" if message == Message.GO_TO_CONFIG else None
        elif message == Message.RESET:
            self.restart()
            answer = b""
        elif self._state == "configuring":
            answer = self._configure(message, data)
        else:
            answer = self._refuse(_INVALID_MESSAGE)
        if answer is not None:
            self.reply(wire.encode(message + 1, answer, bus=frame[1]))

    def _configure(self, message: int, data: bytes) -> bytes | None:
        if message == Message.GO_TO_MEASUREMENT:
            self._state = "measuring"
            return b""
        if message == Message.SET_BAUD:
            if not data:
                return bytes([wire.BAUD_CODES[self._stored_baud]])
            if data[0] not in _BAUDS:
                return self._refuse(_BAD_BAUD)
            self._stored_baud = _BAUDS[data[0]]
            return b""
        if message == Message.SET_OUTPUTS:
            if len(data) % 4 or len(data) > 4 * 32:
                return self._refuse(_BAD_PARAMETER)
            if data:
                granted = ((item, _granted_hz(item, hz)) for item, hz in struct.iter_unpack(">HH", data))
                self._outputs = [(item, hz) for item, hz in granted if hz]
            return wire.encode_outputs(self._outputs)
        return _IDENTITY.get(message) or self._refuse(_INVALID_MESSAGE)

    def _refuse(self, code: int) -> bytes | None:
        self.reply(wire.encode(Message.ERROR, bytes([code])))
        return None


def _granted_hz(item: int, asked_hz: int) -> int:
    """Zero for an item that it lacks, which any in a world frame other than East-North-Up is."""
    if item in (_COUNTER, _TIME, _STATUS):
        return _RIDES_ALONG
    fastest_hz = _FASTEST_HZ.get(item & 0xFFFC, 0)
    return max(
        (hz for hz in range(1, min(asked_hz or fastest_hz, fastest_hz) + 1) if 400 % hz == 0), default=0
    )
