"""DYNAMIXEL Protocol 2.0, and the control table of the X series."""

import math
import re
import struct
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

from airbearing.drivers.serial.wire.framing import INVALID, UNFINISHED, Fields, FrameParser

HEADER = b"\xff\xff\xfd\x00"
BROADCAST = 0xFE
LONGEST_BODY = 2048
BAUD_RATES = (9600, 57600, 115200, 1_000_000, 2_000_000, 3_000_000, 4_000_000, 4_500_000)
POSITION_STEP_RAD = math.tau / 4096
SPEED_STEP_RAD_S = 0.229 * math.tau / 60
WATCHDOG_STEP_NS = 20_000_000
VELOCITY_MODE, POSITION_MODE, MULTI_TURN_MODE = 1, 3, 4
ALERT = 0x80
MODELS = {
    1000: "XH430-W350",
    1020: "XM430-W350",
    1030: "XM430-W210",
    1060: "XL430-W250",
    1120: "XM540-W270",
    1200: "XL330-M288",
}
ERRORS = {
    1: "failed",
    2: "unknown instruction",
    3: "bad CRC",
    4: "value out of range",
    5: "data too short",
    6: "value beyond a limit",
    7: "access refused",
}


class Instruction(IntEnum):
    PING = 0x01
    READ = 0x02
    WRITE = 0x03
    REG_WRITE = 0x04
    ACTION = 0x05
    FACTORY_RESET = 0x06
    REBOOT = 0x08
    CLEAR = 0x10
    STATUS = 0x55
    SYNC_READ = 0x82
    SYNC_WRITE = 0x83
    BULK_READ = 0x92
    BULK_WRITE = 0x93


class Item(NamedTuple):
    """An entry of the control table."""

    address: int
    size: int
    signed: bool = False

    def pack(self, value: int) -> bytes:
        return value.to_bytes(self.size, "little", signed=self.signed)

    def unpack(self, block: bytes | bytearray, block_address: int = 0) -> int:
        start = self.address - block_address
        return int.from_bytes(block[start : start + self.size], "little", signed=self.signed)


MODEL = Item(0, 2)
FIRMWARE = Item(6, 1)
ID = Item(7, 1)
BAUD = Item(8, 1)
RETURN_DELAY = Item(9, 1)
DRIVE_MODE = Item(10, 1)
OPERATING_MODE = Item(11, 1)
HOMING_OFFSET = Item(20, 4, signed=True)
VELOCITY_LIMIT = Item(44, 4)
MAX_POSITION = Item(48, 4)
MIN_POSITION = Item(52, 4)
TORQUE_ENABLE = Item(64, 1)
STATUS_RETURN_LEVEL = Item(68, 1)
HARDWARE_ERROR = Item(70, 1)
BUS_WATCHDOG = Item(98, 1, signed=True)
GOAL_VELOCITY = Item(104, 4, signed=True)
PROFILE_ACCELERATION = Item(108, 4)
PROFILE_VELOCITY = Item(112, 4)
GOAL_POSITION = Item(116, 4, signed=True)
REALTIME_TICK = Item(120, 2)
MOVING = Item(122, 1)
PRESENT_VELOCITY = Item(128, 4, signed=True)
PRESENT_POSITION = Item(132, 4, signed=True)
INPUT_VOLTAGE = Item(144, 2)
TEMPERATURE = Item(146, 1)

_NAMES = {instruction.value: instruction.name.lower() for instruction in Instruction}


def _crc_of_byte(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ (0x8005 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = (crc & 0xFF) << 8 ^ _CRC_TABLE[crc >> 8 ^ byte]
    return crc


class Parser(FrameParser):
    START = re.compile(rb"\xff")
    OVERLAP = 1

    def measure(self, buffer: bytes, start: int) -> int:
        if not HEADER.startswith(buffer[start : start + 4]):
            return INVALID
        if start + 7 > len(buffer):
            return UNFINISHED
        length = buffer[start + 5] | buffer[start + 6] << 8
        end = start + 7 + length
        # Stuffing keeps the header out of a packet's body, so one that shows up there starts the next packet.
        if not 3 <= length <= LONGEST_BODY or buffer.find(HEADER, start + 7, end - 2) >= 0:
            return INVALID
        if end > len(buffer):
            return UNFINISHED
        return end - start if self.accepts(buffer[start:end]) else INVALID

    def accepts(self, frame: bytes) -> bool:
        return crc_matches(frame)


def crc_matches(frame: bytes) -> bool:
    return crc16(frame[:-2]) == frame[-2] | frame[-1] << 8


def encode(servo_id: int, instruction: int, parameters: bytes = b"") -> bytes:
    body = (bytes([instruction]) + parameters).replace(b"\xff\xff\xfd", b"\xff\xff\xfd\xfd")
    packet = HEADER + struct.pack("<BH", servo_id, len(body) + 2) + body
    return packet + crc16(packet).to_bytes(2, "little")


def encode_read(servo_id: int, address: int, count: int) -> bytes:
    return encode(servo_id, Instruction.READ, struct.pack("<HH", address, count))


def encode_write(servo_id: int, item: Item, value: int) -> bytes:
    return encode(servo_id, Instruction.WRITE, struct.pack("<H", item.address) + item.pack(value))


def encode_sync_read(servo_ids: Iterable[int], address: int, count: int) -> bytes:
    return encode(BROADCAST, Instruction.SYNC_READ, struct.pack("<HH", address, count) + bytes(servo_ids))


def encode_sync_write(item: Item, values: Mapping[int, int]) -> bytes:
    data = b"".join(bytes([servo_id]) + item.pack(value) for servo_id, value in values.items())
    return encode(BROADCAST, Instruction.SYNC_WRITE, struct.pack("<HH", item.address, item.size) + data)


def split(frame: bytes) -> tuple[int, int, bytes]:
    """A packet's id, instruction and parameters."""
    body = frame[7:-2].replace(b"\xff\xff\xfd\xfd", b"\xff\xff\xfd")
    return frame[4], body[0], body[1:]


def describe(frame: bytes) -> Fields:
    servo_id, instruction, data = split(frame)
    fields: Fields = {"type": _NAMES.get(instruction, "unknown"), "id": servo_id, "instruction": instruction}
    address, count = int.from_bytes(data[:2], "little"), int.from_bytes(data[2:4], "little")
    if instruction == Instruction.STATUS and data:
        fields |= {"error": data[0] & ~ALERT, "alert": bool(data[0] & ALERT)}
        return fields | _describe_data(data[1:])
    if instruction in (Instruction.WRITE, Instruction.REG_WRITE) and len(data) > 2:
        return fields | {"address": address} | _describe_data(data[2:])
    if instruction == Instruction.READ and len(data) == 4:
        return fields | {"address": address, "count": count}
    if instruction == Instruction.SYNC_READ and len(data) > 4:
        return fields | {"address": address, "count": count, "ids": list(data[4:])}
    if instruction == Instruction.SYNC_WRITE and len(data) > 4:
        starts = range(4, len(data), count + 1)
        writes = [{"id": data[at]} | _describe_data(data[at + 1 : at + 1 + count]) for at in starts]
        return fields | {"address": address, "count": count, "writes": writes}
    return fields | _describe_data(data)


def _describe_data(data: bytes) -> Fields:
    """A packet does not say what it answers, so this gives the bytes and the value their count suggests."""
    fields: Fields = {"data_hex": data.hex()} if data else {}
    if len(data) in (1, 2, 4):
        fields["value"] = int.from_bytes(data, "little", signed=len(data) > 1)
    elif len(data) == 3:
        fields |= {"model": int.from_bytes(data[:2], "little"), "firmware": data[2]}
    return fields
