"""VESC: big-endian payloads between a length and a CRC."""

import re
import struct
from binascii import crc_hqx
from enum import IntEnum
from functools import lru_cache

from airbearing.drivers.serial.wire.framing import INVALID, UNFINISHED, Fields, FrameParser

LONGEST_PAYLOAD = 512


class Command(IntEnum):
    FW_VERSION = 0
    GET_VALUES = 4
    SET_DUTY = 5
    SET_CURRENT = 6
    SET_CURRENT_BRAKE = 7
    SET_RPM = 8
    PRINT = 21
    ALIVE = 30
    FORWARD_CAN = 34
    GET_VALUES_SELECTIVE = 50


# Command: the name of its argument, and the counts in one unit of it.
SETTERS: dict[int, tuple[str, int]] = {
    Command.SET_DUTY: ("duty", 100_000),
    Command.SET_CURRENT: ("current_a", 1000),
    Command.SET_CURRENT_BRAKE: ("brake_current_a", 1000),
    Command.SET_RPM: ("erpm", 1),
}
# The values of firmware 3 and later, in order of mask bit: name, struct format, counts in one unit.
VALUES = (
    ("mosfet_temperature_c", ">h", 10),
    ("motor_temperature_c", ">h", 10),
    ("motor_current_a", ">i", 100),
    ("supply_current_a", ">i", 100),
    ("d_current_a", ">i", 100),
    ("q_current_a", ">i", 100),
    ("duty", ">h", 1000),
    ("erpm", ">i", 1),
    ("supply_v", ">h", 10),
    ("used_ah", ">i", 10_000),
    ("returned_ah", ">i", 10_000),
    ("used_wh", ">i", 10_000),
    ("returned_wh", ">i", 10_000),
    ("tachometer", ">i", 1),
    ("tachometer_abs", ">i", 1),
    ("fault", ">B", 1),
    ("position_deg", ">i", 1_000_000),
    ("controller_id", ">B", 1),
    ("mosfet_temperatures_c", ">3h", 10),
    ("d_voltage_v", ">i", 1000),
    ("q_voltage_v", ">i", 1000),
    ("status", ">B", 1),
)
TIMED_OUT, KILL_SWITCH = 1, 2
FAULTS = {
    1: "over-voltage",
    2: "under-voltage",
    3: "gate driver fault",
    4: "over-current",
    5: "MOSFET too hot",
    6: "motor too hot",
}
_ALL_VALUES = (1 << len(VALUES)) - 1
_FIRMWARE_2_REPLY_BYTES = 56
_NAMES = {command.value: command.name.lower() for command in Command}


class Parser(FrameParser):
    START = re.compile(rb"[\x02\x03]")

    def measure(self, buffer: bytes, start: int) -> int:
        payload = start + buffer[start]  # the start byte is also the header's length
        if payload > len(buffer):
            return UNFINISHED
        length = int.from_bytes(buffer[start + 1 : payload])
        if not (1 if buffer[start] == 2 else 255) <= length <= LONGEST_PAYLOAD:
            return INVALID
        last = payload + length + 2
        if last >= len(buffer):
            return UNFINISHED
        return last + 1 - start if buffer[last] == 3 and not crc_hqx(buffer[payload:last], 0) else INVALID


def encode(command: int, data: bytes = b"") -> bytes:
    payload = bytes([command]) + data
    header = bytes([2, len(payload)]) if len(payload) < 256 else b"\x03" + len(payload).to_bytes(2)
    return header + payload + crc_hqx(payload, 0).to_bytes(2) + b"\x03"


def encode_setter(command: Command, value: float) -> bytes:
    counts = max(-(2**31), min(2**31 - 1, round(value * SETTERS[command][1])))
    return encode(command, counts.to_bytes(4, signed=True))


def mask_of(*names: str) -> int:
    return sum(1 << bit for bit, (name, _, _) in enumerate(VALUES) if name in names)


def encode_values(values: Fields, mask: int = _ALL_VALUES) -> bytes:
    """The selected values, cut towards zero as the firmware does; those missing are zero."""
    return b"".join(
        layout.pack(int(values[name] * scale)) if name in values else bytes(layout.size)
        for name, layout, scale in _selected(mask)
    )


def payload_of(frame: bytes) -> bytes:
    return frame[frame[0] : -3]


def describe(frame: bytes) -> Fields:
    payload = payload_of(frame)
    command, data = payload[0], payload[1:]
    fields: Fields = {"type": _NAMES.get(command, "unknown"), "command": command}
    if command == Command.GET_VALUES_SELECTIVE and len(data) >= 4:
        mask = int.from_bytes(data[:4])
        return fields | {"mask": mask} | _describe_values(data[4:], mask)
    if command == Command.GET_VALUES and len(payload) == _FIRMWARE_2_REPLY_BYTES:
        erpm, decivolts = struct.unpack_from(">ih", payload, 25)
        known = {"firmware_2_layout": True, "erpm": erpm, "supply_v": decivolts / 10}
        return fields | known | {"data_hex": data.hex()}
    if command == Command.GET_VALUES and len(payload) >= 54:
        return fields | _describe_values(data, _ALL_VALUES)
    if command in SETTERS and len(data) >= 4:
        name, scale = SETTERS[command]
        return fields | {name: int.from_bytes(data[:4], signed=True) / scale}
    if command == Command.FW_VERSION and len(data) >= 2:
        hardware = data[2:].partition(b"\0")[0].decode("ascii", "replace")
        return fields | {"major": data[0], "minor": data[1], "hardware": hardware}
    if command == Command.PRINT:
        return fields | {"text": data.decode("ascii", "replace")}
    return fields | {"data_hex": data.hex()} if data else fields


@lru_cache(maxsize=16)
def _selected(mask: int) -> list[tuple[str, struct.Struct, int]]:
    return [
        (name, struct.Struct(form), scale)
        for bit, (name, form, scale) in enumerate(VALUES)
        if mask >> bit & 1
    ]


def _describe_values(data: bytes, mask: int) -> Fields:
    """Replies grow with the firmware version, so this takes what fits."""
    fields: Fields = {}
    position = 0
    for name, layout, scale in _selected(mask):
        start, position = position, position + layout.size
        if position > len(data):
            break
        values = [count / scale if scale > 1 else count for count in layout.unpack_from(data, start)]
        fields[name] = values if len(values) > 1 else values[0]
    return fields
