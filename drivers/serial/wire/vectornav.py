"""VectorNav: checksummed text lines and binary packets, on one wire."""

import re
import struct
from binascii import crc_hqx
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from operator import xor

from airbearing.drivers.serial.wire.framing import INVALID, UNFINISHED, Fields, FrameParser

BAUD_RATES = (115200, 921600, 460800, 230400, 128000, 57600, 38400, 19200, 9600)
SAMPLE_HZ = 800
SYNC = 0xFA
ERRORS = {
    0x01: "hard fault",
    0x02: "input overflow",
    0x03: "bad checksum",
    0x04: "unknown command",
    0x05: "too few fields",
    0x06: "too many fields",
    0x07: "bad value",
    0x08: "no such register",
    0x09: "write not allowed",
    0x0A: "watchdog reset",
    0x0B: "output overflow",
    0x0C: "baud rate too low for the output",
    0xFF: "error queue overflow",
}

# For each group, what each bit of its mask selects, as name:struct format. Nameless bytes are passed over.
_GNSS = {
    0: "{}_utc:bBBBBBH",
    1: "{}_tow_ns:Q",
    2: "{}_week:H",
    3: "{}_satellites:B",
    4: "{}_fix:B",
    5: "{}_lat_lon_deg:2d {}_altitude_m:d",
    6: "{}_position_ecef_m:3d",
    7: "{}_velocity_ned_m_s:3f",
    8: "{}_velocity_ecef_m_s:3f",
    9: "{}_position_sigma_m:3f",
    10: "{}_velocity_sigma_m_s:f",
    11: "{}_time_sigma_s:f",
    12: "{}_time_status:B {}_leap_s:b",
    13: "{}_dop:7f",
    14: ":2x",
    16: ":12x",
    17: "{}_status:H",
    18: "{}_altitude_msl_m:d",
}
GROUPS = (
    {
        0: "time_startup_ns:Q",
        1: "time_gps_ns:Q",
        2: "time_sync_in_ns:Q",
        3: "yaw_pitch_roll_deg:3f",
        4: "quat:4f",
        5: "rate_rad_s:3f",
        6: "lat_lon_deg:2d altitude_m:d",
        7: "velocity_ned_m_s:3f",
        8: "accel_m_s2:3f",
        9: "uncomp_accel_m_s2:3f uncomp_rate_rad_s:3f",
        10: "mag_gauss:3f temperature_c:f pressure_kpa:f",
        11: "delta_time_s:f delta_theta_deg:3f delta_velocity_m_s:3f",
        12: "vpe_status:H",
        13: "sync_in_count:I",
        14: "time_gps_pps_ns:Q",
    },
    {
        0: "time_startup_ns:Q",
        1: "time_gps_ns:Q",
        2: "gps_tow_ns:Q",
        3: "gps_week:H",
        4: "time_sync_in_ns:Q",
        5: "time_gps_pps_ns:Q",
        6: "utc:bBBBBBH",
        7: "sync_in_count:I",
        8: "sync_out_count:I",
        9: "time_status:B",
    },
    {
        0: "imu_status:H",
        1: "uncomp_mag_gauss:3f",
        2: "uncomp_accel_m_s2:3f",
        3: "uncomp_rate_rad_s:3f",
        4: "temperature_c:f",
        5: "pressure_kpa:f",
        6: "delta_time_s:f delta_theta_deg:3f",
        7: "delta_velocity_m_s:3f",
        8: "mag_gauss:3f",
        9: "accel_m_s2:3f",
        10: "rate_rad_s:3f",
        11: "saturation:H",
        12: ":40x",
    },
    {bit: items.replace("{}", "gnss") for bit, items in _GNSS.items()},
    {
        0: "vpe_status:H",
        1: "yaw_pitch_roll_deg:3f",
        2: "quat:4f",
        3: "dcm:9f",
        4: "mag_ned_gauss:3f",
        5: "accel_ned_m_s2:3f",
        6: "linear_accel_m_s2:3f",
        7: "linear_accel_ned_m_s2:3f",
        8: "yaw_pitch_roll_sigma_deg:3f",
        9: ":12x",
        10: ":28x",
        11: ":24x",
        12: "heave_m:f heave_rate_m_s:f delayed_heave_m:f",
        13: "attitude_sigma_deg:f",
    },
    {
        0: "ins_status:H",
        1: "lat_lon_deg:2d altitude_m:d",
        2: "position_ecef_m:3d",
        3: "velocity_m_s:3f",
        4: "velocity_ned_m_s:3f",
        5: "velocity_ecef_m_s:3f",
        6: "mag_ecef_gauss:3f",
        7: "accel_ecef_m_s2:3f",
        8: "linear_accel_ecef_m_s2:3f",
        9: "position_sigma_m:f",
        10: "velocity_sigma_m_s:f",
        11: ":68x",
        12: ":64x",
    },
    {bit: items.replace("{}", "gnss2") for bit, items in _GNSS.items()},
)
# GNSS fields that end in a list: where in the field its count is, and the bytes in each entry.
_LISTS = {14: (0, 8), 16: (10, 28)}

# The streamed text lines, as name:number of values.
_MAG_ACCEL_RATE = "mag_gauss:3 accel_m_s2:3 rate_rad_s:3"
STREAMS = {
    "YPR": "yaw_pitch_roll_deg:3",
    "QTN": "quat:4",
    "QMR": f"quat:4 {_MAG_ACCEL_RATE}",
    "MAG": "mag_gauss:3",
    "ACC": "accel_m_s2:3",
    "GYR": "rate_rad_s:3",
    "MAR": _MAG_ACCEL_RATE,
    "YMR": f"yaw_pitch_roll_deg:3 {_MAG_ACCEL_RATE}",
    "YBA": "yaw_pitch_roll_deg:3 linear_accel_m_s2:3 rate_rad_s:3",
    "YIA": "yaw_pitch_roll_deg:3 linear_accel_ned_m_s2:3 rate_rad_s:3",
    "IMU": "uncomp_mag_gauss:3 uncomp_accel_m_s2:3 uncomp_rate_rad_s:3 temperature_c:1 pressure_kpa:1",
    "DTV": "delta_time_s:1 delta_theta_deg:3 delta_velocity_m_s:3",
}

_LINE = re.compile(rb"\$(VN[ -#%-)+-~]{3,256})\*([0-9A-Fa-f]{2}|[0-9A-Fa-f]{4}|XX)\r?\n")
_LINE_SO_FAR = re.compile(rb"\$(V(N[ -#%-~]{0,262}\r?)?)?\Z")

_Item = tuple[str, struct.Struct, tuple[int, int] | None]


class Parser(FrameParser):
    START = re.compile(rb"[\xfa$]")
    OVERLAP = 1

    def measure(self, buffer: bytes, start: int) -> int:
        if buffer[start] != SYNC:
            if line := _LINE.match(buffer, start):
                return line.end() - start if check_matches(line[1], line[2]) else INVALID
            return UNFINISHED if _LINE_SO_FAR.match(buffer, start) else INVALID
        try:
            *_, (_, _, payload_end) = _walk(buffer, start)
        except IndexError:
            return UNFINISHED
        except KeyError:
            return INVALID
        end = payload_end + 2
        if end > len(buffer):
            return UNFINISHED
        return INVALID if crc_hqx(buffer[start + 1 : end], 0) else end - start


def check_matches(body: bytes, check: bytes) -> bool:
    return check.upper() == _check(body, crc=len(check) == 4)


def encode_line(body: str, crc: bool = False) -> bytes:
    return b"$%s*%s\r\n" % (body.encode(), _check(body.encode(), crc))


def encode_packet(groups: int, masks: Sequence[int], values: Fields) -> bytes:
    """A binary packet with the selected fields; those missing from `values` are zero."""
    header = struct.pack(f"<B{len(masks)}H", groups, *masks)
    body = header
    for name, layout, _ in _items(header):
        value = values.get(name)
        if value is None:
            body += bytes(layout.size)
        else:
            body += layout.pack(value) if isinstance(value, int | float) else layout.pack(*value)
    return b"\xfa" + body + crc_hqx(body, 0).to_bytes(2)


def describe(frame: bytes) -> Fields:
    if frame[0] != SYNC:
        return _describe_line(frame[1 : frame.index(b"*")].decode())
    fields: Fields = {"type": "binary"}
    for (name, layout, _), start, _ in _walk(frame, 0):
        if name:
            values = layout.unpack_from(frame, start)
            fields[name] = values if len(values) > 1 else values[0]
    return fields


def _describe_line(body: str) -> Fields:
    head, *words = body.split(",")
    kind = head[2:]
    fields: Fields = {"type": kind}
    try:
        if kind == "ERR":
            code = int(words[0], 16)
            return fields | {"code": code, "error": ERRORS.get(code, "unknown error")}
        if kind in ("RRG", "WRG"):
            return fields | {"register": int(words[0]), "values": words[1:]}
        rest = words.copy()
        for item in STREAMS[kind].split():
            name, count = item.split(":")
            values = [float(rest.pop(0)) for _ in range(int(count))]
            fields[name] = values if len(values) > 1 else values[0]
        for word in rest:
            name, base = {"T": ("count", 10), "S": ("status", 16)}[word[:1]]
            fields[name] = int(word[1:], base)
    except (LookupError, ValueError):
        return {"type": kind, "values": words}
    return fields


def _check(body: bytes, crc: bool) -> bytes:
    return b"%04X" % crc_hqx(body, 0) if crc else b"%02X" % reduce(xor, body, 0)


def _walk(buffer: bytes, start: int) -> Iterator[tuple[_Item, int, int]]:
    """Each item of the packet at `start`, with its span. IndexError: bytes to come. KeyError: no packet."""
    groups = buffer[start + 1]
    if not 0 < groups < 0x80:
        raise KeyError(groups)
    position = start + 2
    for _ in range(groups.bit_count()):
        position += 4 if buffer[position + 1] & 0x80 else 2
    if position > len(buffer):
        raise IndexError(position)
    for item in _items(buffer[start + 1 : position]):
        _, layout, entries = item
        size = layout.size + (buffer[position + entries[0]] * entries[1] if entries else 0)
        yield item, position, position + size
        position += size


@lru_cache(maxsize=64)
def _items(header: bytes) -> list[_Item]:
    words = iter(struct.unpack(f"<{len(header) // 2}H", header[1:]))
    items: list[_Item] = []
    for index, table in enumerate(GROUPS):
        if header[0] >> index & 1:
            mask = next(words)
            if mask & 0x8000:
                mask = mask & 0x7FFF | next(words) << 16
            for bit in (bit for bit in range(32) if mask >> bit & 1):
                for item in table[bit].split():
                    name, layout = item.split(":")
                    entries = _LISTS.get(bit) if index in (3, 6) else None
                    items.append((name, struct.Struct("<" + layout), entries))
    if not items:
        raise KeyError(header)
    return items
