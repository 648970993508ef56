"""Firmata and its scheduler. There is no checksum: only a command byte has its top bit set."""

import re
from collections.abc import Iterable
from enum import IntEnum

from airbearing.drivers.serial.wire.framing import INVALID, UNFINISHED, Fields, FrameParser

PORT_VALUES, ANALOG_VALUE = 0x90, 0xE0
SYSEX, SET_MODE, SET_PIN, END_SYSEX, VERSION, RESET = 0xF0, 0xF4, 0xF5, 0xF7, 0xF9, 0xFF
PIN_QUERY, PIN_STATE, TEXT, FIRMWARE, SCHEDULER = 0x6D, 0x6E, 0x71, 0x79, 0x7B
OUTPUT = 1
LONGEST_SYSEX = 2048
_TASK_CHUNK_BYTES = 49  # packs to 56 bytes; a board takes at most 64 in one message


class Task(IntEnum):
    CREATE = 0
    DELETE = 1
    APPEND = 2
    PAUSE = 3
    START = 4
    LIST = 5
    QUERY = 6
    DELETE_ALL = 7
    ERROR = 8
    LIST_REPLY = 9


# Data bytes after each command byte.
DATA_BYTES = {
    **dict.fromkeys([*range(0x90, 0xA0), *range(0xE0, 0xF0), SET_MODE, SET_PIN, VERSION], 2),
    **dict.fromkeys(range(0xC0, 0xE0), 1),
    RESET: 0,
}
_DATA = re.compile(rb"[\x00-\x7f]{0,%d}" % LONGEST_SYSEX)
_TASK_NAMES = {task.value: f"task_{task.name.lower()}" for task in Task}


class Parser(FrameParser):
    START = re.compile(rb"[\x80-\xff]")

    def measure(self, buffer: bytes, start: int) -> int:
        command = buffer[start]
        if command == SYSEX:
            run = _DATA.match(buffer, start + 1)
            assert run
            if run.end() == len(buffer):
                return UNFINISHED
            return run.end() + 1 - start if run[0] and buffer[run.end()] == END_SYSEX else INVALID
        count = DATA_BYTES.get(command)
        if count is None:
            return INVALID
        data = buffer[start + 1 : start + 1 + count]
        if not data.isascii():
            # A host asks for the version with the bare command byte.
            return 1 if command == VERSION and data[0] > 0x7F else INVALID
        return 1 + count if len(data) == count else UNFINISHED


def pack(data: bytes) -> bytes:
    """Eight-bit bytes as seven-bit ones, lowest bits first."""
    number = int.from_bytes(data, "little")
    return bytes(number >> shift & 0x7F for shift in range(0, 8 * len(data), 7))


def unpack(packed: bytes) -> bytes:
    number = sum((byte & 0x7F) << 7 * index for index, byte in enumerate(packed))
    return number.to_bytes(len(packed), "little")[: 7 * len(packed) // 8]


def encode_sysex(command: int, data: bytes = b"") -> bytes:
    return bytes([SYSEX, command]) + data + bytes([END_SYSEX])


def encode_ports(ports: Iterable[int], high_pins: Iterable[int] = ()) -> bytes:
    """Drives the given pins high, and every other output of those eight-pin ports low."""
    levels = sum(1 << pin for pin in high_pins)
    return b"".join(
        bytes([PORT_VALUES + port, levels >> 8 * port & 0x7F, levels >> 8 * port + 7 & 1]) for port in ports
    )


def encode_scheduler(action: Task, data: bytes = b"") -> bytes:
    return encode_sysex(SCHEDULER, bytes([action]) + data)


def encode_pause(duration_ms: int) -> bytes:
    return encode_scheduler(Task.PAUSE, pack(duration_ms.to_bytes(4, "little")))


def encode_task(task_id: int, messages: bytes) -> bytes:
    """Stores the messages on the board as one task, and starts it."""
    name = bytes([task_id])
    chunks = (messages[at : at + _TASK_CHUNK_BYTES] for at in range(0, len(messages), _TASK_CHUNK_BYTES))
    return (
        encode_scheduler(Task.CREATE, name + bytes([len(messages) & 0x7F, len(messages) >> 7]))
        + b"".join(encode_scheduler(Task.APPEND, name + pack(chunk)) for chunk in chunks)
        + encode_scheduler(Task.START, name + pack(bytes(4)))
    )


def describe(frame: bytes) -> Fields:
    command, data = frame[0], frame[1:]
    channel = command & 0x0F
    if command == SYSEX:
        return _describe_sysex(data[0], data[1:-1])
    if command == VERSION:
        return {"type": "version", "major": data[0], "minor": data[1]} if data else {"type": "version_query"}
    if command == SET_MODE:
        return {"type": "set_mode", "pin": data[0], "mode": data[1]}
    if command == SET_PIN:
        return {"type": "set_pin", "pin": data[0], "value": data[1]}
    if command == RESET:
        return {"type": "reset"}
    if command & 0xF0 == PORT_VALUES:
        high_pins = [8 * channel + bit for bit in range(8) if _number(data) >> bit & 1]
        return {"type": "port", "port": channel, "high_pins": high_pins}
    if command & 0xF0 == ANALOG_VALUE:
        return {"type": "analog", "pin": channel, "value": _number(data)}
    return {
        "type": "report_analog" if command < 0xD0 else "report_port",
        "channel": channel,
        "on": data[0] > 0,
    }


def _describe_sysex(command: int, data: bytes) -> Fields:
    if command == FIRMWARE and len(data) >= 2:
        return {"type": "firmware", "major": data[0], "minor": data[1], "name": _text(data[2:])}
    if command == FIRMWARE:
        return {"type": "firmware_query"}
    if command == TEXT:
        return {"type": "text", "text": _text(data)}
    if command == PIN_QUERY and len(data) == 1:
        return {"type": "pin_query", "pin": data[0]}
    if command == PIN_STATE and 3 <= len(data) <= 7:
        return {"type": "pin_state", "pin": data[0], "mode": data[1], "value": _number(data[2:])}
    if command == SCHEDULER and data and data[0] in _TASK_NAMES:
        return {"type": _TASK_NAMES[data[0]]} | _describe_task(data[0], data[1:])
    return {"type": "sysex", "command": command, "data_hex": data.hex()}


def _describe_task(action: int, data: bytes) -> Fields:
    if action == Task.LIST_REPLY:
        return {"tasks": list(data)}
    if action == Task.PAUSE:
        return {"duration_ms": _number(data[:5])}
    fields: Fields = {"task": data[0]} if data else {}
    if action == Task.CREATE:
        fields["length"] = _number(data[1:3])
    elif action == Task.APPEND:
        fields["messages_hex"] = unpack(data[1:]).hex()
    elif action == Task.START:
        fields["delay_ms"] = _number(data[1:6])
    return fields


def _number(data: bytes) -> int:
    return sum(byte << 7 * index for index, byte in enumerate(data))


def _text(data: bytes) -> str:
    return "".join(chr(_number(data[at : at + 2])) for at in range(0, len(data), 2))
