"""Xsens Xbus: big-endian frames with an 8-bit sum, and the items of an MTData2 message."""

import re
import struct
from collections.abc import Sequence
from enum import IntEnum

from airbearing.drivers.serial.wire.framing import INVALID, UNFINISHED, Fields, FrameParser

LONGEST_DATA = 2048
TICK_NS = 100_000
BAUD_CODES = {
    115200: 0x02,
    921600: 0x80,
    460800: 0x00,
    230400: 0x01,
    2000000: 0x0C,
    76800: 0x03,
    57600: 0x04,
    38400: 0x05,
    19200: 0x07,
    9600: 0x09,
}
ERRORS = {
    0x03: "bad period",
    0x04: "invalid message",
    0x1E: "timer overflow",
    0x20: "bad baud rate",
    0x21: "bad parameter",
    0x28: "device fault",
    0x29: "more data than the link can carry",
    0x2A: "sample buffer full",
    0x35: "output configuration unusable",
}


class Message(IntEnum):
    """A reply's id is its request's plus one."""

    REQ_DEVICE_ID = 0x00
    DEVICE_ID = 0x01
    CONFIGURATION = 0x0D
    GO_TO_MEASUREMENT = 0x10
    GO_TO_MEASUREMENT_ACK = 0x11
    REQ_FIRMWARE = 0x12
    FIRMWARE = 0x13
    SET_BAUD = 0x18
    BAUD_ACK = 0x19
    REQ_PRODUCT_CODE = 0x1C
    PRODUCT_CODE = 0x1D
    GO_TO_CONFIG = 0x30
    GO_TO_CONFIG_ACK = 0x31
    MTDATA2 = 0x36
    WAKE_UP = 0x3E
    WAKE_UP_ACK = 0x3F
    RESET = 0x40
    RESET_ACK = 0x41
    ERROR = 0x42
    WARNING = 0x43
    SET_OUTPUTS = 0xC0
    OUTPUTS = 0xC1


# Quantity: its name, and either a struct format or its number of reals, whose format the id's low bits give.
QUANTITIES: dict[int, tuple[str, str | int]] = {
    0x0810: ("temperature_c", 1),
    0x1010: ("utc_ns_year_month_day_h_min_s_flags", ">IH6B"),
    0x1020: ("packet_counter", ">H"),
    0x1060: ("sample_time_fine", ">I"),
    0x1070: ("sample_time_coarse_s", ">I"),
    0x2010: ("quat", 4),
    0x2020: ("matrix_by_column", 9),
    0x2030: ("roll_pitch_yaw_deg", 3),
    0x3010: ("pressure_pa", ">I"),
    0x4010: ("delta_velocity_m_s", 3),
    0x4020: ("accel_m_s2", 3),
    0x4030: ("free_accel_m_s2", 3),
    0x4040: ("high_rate_accel_m_s2", 3),
    0x5020: ("altitude_m", 1),
    0x5030: ("position_ecef_m", 3),
    0x5040: ("lat_lon_deg", 2),
    0x8020: ("rate_rad_s", 3),
    0x8030: ("delta_quat", 4),
    0x8040: ("high_rate_rate_rad_s", 3),
    0xC020: ("mag_arbitrary", 3),
    0xD010: ("velocity_m_s", 3),
    0xE010: ("status", ">B"),
    0xE020: ("status", ">I"),
}
WORLD_FRAMES = {0x0: "enu", 0x4: "ned", 0x8: "nwu"}
_REAL_BYTES = (4, 4, 6, 8)
_NAMES = {message.value: message.name.lower() for message in Message}


class Parser(FrameParser):
    START = re.compile(rb"\xfa")
    OVERLAP = 1

    def measure(self, buffer: bytes, start: int) -> int:
        header = buffer[start : start + 6]
        if len(header) > 1 and header[1] not in (0xFF, 0x01):
            return INVALID
        if len(header) < 5 or (header[3] == 0xFF and len(header) < 6):
            return UNFINISHED
        position, length = (
            (start + 6, int.from_bytes(header[4:])) if header[3] == 0xFF else (start + 4, header[3])
        )
        if length > LONGEST_DATA:
            return INVALID
        data_end = position + length
        if data_end >= len(buffer):
            return UNFINISHED
        if sum(buffer[start + 1 : data_end + 1]) & 0xFF:
            return INVALID
        # The sum alone passes one false frame in 256.
        if header[2] == Message.MTDATA2:
            while position + 3 <= data_end:
                position += 3 + buffer[position + 2]
            if position != data_end:
                return INVALID
        return data_end + 1 - start


def encode(message: int, data: bytes = b"", bus: int = 0xFF) -> bytes:
    length = bytes([len(data)]) if len(data) < 0xFF else b"\xff" + len(data).to_bytes(2)
    body = bytes([bus, message]) + length + data
    return b"\xfa" + body + bytes([-sum(body) & 0xFF])


def data_of(frame: bytes) -> bytes:
    return frame[6 if frame[3] == 0xFF else 4 : -1]


def encode_outputs(outputs: Sequence[tuple[int, int]]) -> bytes:
    """The data of an output configuration, from pairs of item id and rate in Hz."""
    return b"".join(struct.pack(">HH", *output) for output in outputs)


def encode_item(item_id: int, values: Sequence[float]) -> bytes:
    """An MTData2 item. Quaternions are given scalar last."""
    name, layout = QUANTITIES[item_id & 0xFFF0]
    if name.endswith("quat"):
        values = [values[3], *values[:3]]
    if isinstance(layout, str):
        data = struct.pack(layout, *values)
    elif item_id & 3 == 1:
        data = struct.pack(f">{layout}i", *(round(value * 2**20) for value in values))
    elif item_id & 3 == 2:
        scaled = (round(value * 2**32) for value in values)
        data = b"".join(struct.pack(">Ih", value & 0xFFFFFFFF, value >> 32) for value in scaled)
    else:
        data = struct.pack(f">{layout}{'d' if item_id & 3 else 'f'}", *values)
    return struct.pack(">HB", item_id, len(data)) + data


def describe(frame: bytes) -> Fields:
    message, data = frame[2], data_of(frame)
    fields: Fields = {"type": _NAMES.get(message, "unknown"), "mid": message}
    if message == Message.MTDATA2:
        position = 0
        while position < len(data):
            item_id, size = struct.unpack_from(">HB", data, position)
            position += 3 + size
            _describe_item(item_id, data[position - size : position], fields)
    elif message == Message.ERROR and data:
        fields |= {"code": data[0], "error": ERRORS.get(data[0], "unknown error")}
    elif message == Message.PRODUCT_CODE:
        fields["product"] = data.decode("ascii", "replace").strip("\0 ")
    elif message in (Message.SET_OUTPUTS, Message.OUTPUTS) and len(data) % 4 == 0:
        fields["outputs"] = [
            {"id": item_id, "rate_hz": hz} for item_id, hz in struct.iter_unpack(">HH", data)
        ]
    elif data:
        fields["data_hex"] = data.hex()
    return fields


def _describe_item(item_id: int, data: bytes, fields: Fields) -> None:
    name, layout = QUANTITIES.get(item_id & 0xFFF0, ("", ""))
    size = struct.calcsize(layout) if isinstance(layout, str) else layout * _REAL_BYTES[item_id & 3]
    if not name or len(data) != size:
        fields[f"item_{item_id:04x}_hex"] = data.hex()
        return
    if isinstance(layout, str):
        values = struct.unpack(layout, data)
    elif item_id & 3 == 1:
        values = tuple(value / 2**20 for value in struct.unpack(f">{layout}i", data))
    elif item_id & 3 == 2:
        values = tuple(whole + fraction / 2**32 for fraction, whole in struct.iter_unpack(">Ih", data))
    else:
        values = struct.unpack(f">{layout}{'d' if item_id & 3 else 'f'}", data)
    if name.endswith("quat"):
        values = (*values[1:], values[0])
    fields[name] = values if len(values) > 1 else values[0]
    if item_id >> 12 in (0x2, 0xD):
        fields["world"] = WORLD_FRAMES.get(item_id & 0xC, "unknown")
