"""The parsers against published frames, real captures and arbitrary bytes."""

import json
import random
import sys
from importlib import import_module

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation

from airbearing.drivers.serial.wire import PROTOCOLS, dynamixel, firmata, odrive, vectornav, vesc, xsens
from tests.drivers.serial.known_frames import KNOWN, H


def wire_of(protocol):
    return import_module(f"airbearing.drivers.serial.wire.{protocol}")


def decoded(protocol, data, longest_piece=1 << 20, wait=True):
    wire, generator = wire_of(protocol), random.Random(longest_piece)
    parser, frames, at = wire.Parser(), [], 0
    while at < len(data):
        size = generator.randint(1, longest_piece)
        frames += parser.feed(data[at : at + size], wait)
        at += size
    frames += parser.feed(b"", wait=False)
    return [{"offset": f.offset, "frame": f.data} | wire.describe(f.data) for f in frames], parser


@pytest.mark.parametrize("longest_piece", [1, 2, 7, 64, 10_000])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_known_good_frames(protocol, longest_piece):
    found, parser = decoded(protocol, b"".join(frame for frame, _ in KNOWN[protocol]), longest_piece)
    assert parser.gaps == 0
    for fields, (frame, expected) in zip(found, KNOWN[protocol], strict=True):
        assert fields["frame"] == frame
        for name, value in expected.items():
            assert fields[name] == approx(value, abs=1e-6), frame


def test_what_we_send_is_a_known_good_frame():
    pulse = H("F50701") + firmata.encode_pause(25) + H("F50700")
    sent = {
        "vectornav": [vectornav.encode_line("VNWRG,75,1,8,01,0131", crc) for crc in (False, True)],
        "xsens": [xsens.encode(xsens.Message.SET_BAUD, bytes([xsens.BAUD_CODES[921600]]))],
        "vesc": [
            vesc.encode_setter(vesc.Command.SET_CURRENT, -5),
            vesc.encode_setter(vesc.Command.SET_RPM, 1000),
        ],
        "odrive": [odrive.encode("r vbus_voltage "), odrive.encode("v 0 -12.5 0")],
        "dynamixel": [
            dynamixel.encode_write(1, dynamixel.GOAL_POSITION, -131073),
            dynamixel.encode_sync_write(dynamixel.GOAL_POSITION, {1: 150, 2: 170}),
            dynamixel.encode_sync_read([1, 2], 132, 4),
        ],
        "firmata": [firmata.encode_ports([0], [2, 7]), firmata.encode_ports([1], [8, 9])],
    }
    for protocol, frames in sent.items():
        assert set(frames) <= {frame for frame, _ in KNOWN[protocol]}
    assert firmata.encode_task(1, pulse) == b"".join(frame for frame, _ in KNOWN["firmata"][-3:])


def test_long_frames():
    assert decoded("xsens", xsens.encode(0x0D, bytes(700)), 9)[0][0]["data_hex"] == "00" * 700
    assert decoded("vesc", vesc.encode(vesc.Command.PRINT, b"x" * 400), 9)[0][0]["text"] == "x" * 400


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize("longest_piece", [1, 50, 100_000])
def test_vn100_capture(shared, longest_piece, wait):
    data = (shared / "captures" / "vn100_logger_10hz.bin").read_bytes()
    packets, parser = decoded("vectornav", data, longest_piece, wait)
    first, last = packets[0], packets[-1]
    assert (len(packets), first["offset"], last["offset"]) == (99, 64, 14796)
    assert parser.received_bytes - parser.framed_bytes == 2767
    assert first["uncomp_mag_gauss"] == approx([-0.088019, -0.080461, 0.412735], abs=1e-6)
    assert first["uncomp_accel_m_s2"] == approx([-1.198585, -2.383474, -9.384514], abs=1e-6)
    assert last["uncomp_rate_rad_s"] == approx([-0.000352, 0.000098, -0.003732], abs=1e-6)
    assert [last["temperature_c"], last["pressure_kpa"]] == approx([19.721338, 102.092003], abs=1e-6)
    assert last["yaw_pitch_roll_deg"] == approx([135.892899, -7.096005, 14.24656], abs=1e-6)
    assert last["accel_ned_m_s2"] == approx([0.000183, 0.004425, -9.75436], abs=1e-6)
    for packet in packets:
        turn = Rotation.from_euler("ZYX", packet["yaw_pitch_roll_deg"], degrees=True)
        assert packet["dcm"] == approx(turn.as_matrix().ravel(), abs=2e-6)


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize("longest_piece", [1, 50, 100_000])
@pytest.mark.parametrize(
    ("name", "counter", "times", "gnss_only", "first_accel", "last_rate", "last_angles"),
    [
        ("float32", 43398, (51703123, 51712623), [18, 44, 70, 96], (-0.0173742, -7.2557449, -1.2095525),
         (0.0016406, -0.000646, -0.001261), (-99.579399, 0.103859, -179.078613)),
        ("fp1220", 43498, (51714266, 51723766), [7, 33, 59, 85], (0.0306139, -7.2688503, -1.2509327),
         (-0.0000515, -0.0022936, -0.0023556), (-99.649956, -0.157213, 178.718247)),
        ("fp1632", 43598, (51725422, 51734922), [20, 47, 72, 98], (0.0461861, -7.2635708, -1.2180986),
         (-0.0002209, -0.0019029, -0.0017658), (-99.61084, -0.132641, 177.95195)),
    ],
)  # fmt: skip
def test_xsens_captures(
    shared, longest_piece, wait, name, counter, times, gnss_only, first_accel, last_rate, last_angles
):
    data = (shared / "captures" / f"xsens_{name}.bin").read_bytes()
    frames, parser = decoded("xsens", data, longest_piece, wait)
    assert parser.framed_bytes == len(data)
    assert [frame["packet_counter"] for frame in frames] == list(range(counter, counter + 100))
    assert (frames[0]["sample_time_fine"], frames[-1]["sample_time_fine"]) == times
    assert [index for index, frame in enumerate(frames) if "rate_rad_s" not in frame] == gnss_only
    assert sum("roll_pitch_yaw_deg" in frame for frame in frames) == 95
    assert frames[0]["accel_m_s2"] == approx(first_accel, abs=1e-7)
    assert frames[-1]["rate_rad_s"] == approx(last_rate, abs=1e-7)
    assert frames[-1]["roll_pitch_yaw_deg"] == approx(last_angles, abs=1e-6)


def test_xsens_quaternion_capture_through_the_command_line(shared, cli):
    done = cli("decode", "--driver", "xsens", shared / "captures" / "xsens_quat_dcm.bin")
    frames = [json.loads(line) for line in done.stdout.splitlines()]
    counts = [sum(name in frame for frame in frames) for name in ("quat", "mag_arbitrary", "pressure_pa")]
    assert (len(frames), counts) == (100, [92, 93, 48])
    last = frames[-1]
    assert last["quat"] == approx([-0.0000628, -0.7643201, 0.6448156, 0.0052482], abs=1e-7)
    assert (last["temperature_c"], last["pressure_pa"], last["status"]) == (36.8125, 101398, 0x01800045)
    assert last["matrix_by_column"] == approx(
        Rotation.from_quat(last["quat"]).as_matrix().T.ravel(), abs=1e-5
    )


def test_decode_names_what_is_wrong(cli, tmp_path):
    (tmp_path / "noise.bin").write_bytes(bytes(100))
    assert "did you mean 'xsens'" in cli("decode", "--driver", "xsense", "noise.bin", status=2).stderr
    assert "cannot read" in cli("decode", "--driver", "vesc", "none.bin", status=2).stderr
    assert "another baud rate" in cli("decode", "--driver", "vesc", "noise.bin").stderr


def streams(protocol):
    """Noise mixed with whole and cut frames, which reaches far deeper than noise alone."""
    frames = st.sampled_from([frame for frame, _ in KNOWN[protocol]])
    cut = st.builds(lambda frame, at: frame[:at], frames, st.integers(1, 12))
    return st.lists(st.binary(max_size=20) | frames | cut, max_size=12).map(b"".join)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@settings(max_examples=60)
@given(data=st.data())
def test_any_bytes_decode_the_same_in_any_pieces(protocol, data):
    stream = data.draw(streams(protocol))
    whole, pieces = (decoded(protocol, stream, size)[0] for size in (1 << 20, data.draw(st.integers(1, 9))))
    assert repr(whole) == repr(pieces)


WELL_FRAMED = {
    "vectornav": lambda kind, body: vectornav.encode_line(
        "VN" + ["RRG", "ERR", "YPR", "YMR"][kind % 4] + "".join(",,.-1TSe"[byte % 8] for byte in body)
    ),
    "xsens": lambda kind, body: (
        xsens.encode(kind, body) + xsens.encode(0x36, bytes([kind, 0x20, len(body)]) + body)
    ),
    "vesc": lambda kind, body: vesc.encode(kind % 52, body),
    "odrive": lambda kind, body: odrive.encode("1" + "".join(" .-1einfa"[byte % 9] for byte in body)),
    "dynamixel": lambda kind, body: dynamixel.encode(1, list(dynamixel.Instruction)[kind % 13], body),
    "firmata": lambda kind, body: firmata.encode_sysex(0x6D + kind % 16, bytes(byte % 12 for byte in body)),
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_any_contents_behind_a_good_checksum_are_described(protocol):
    generator = random.Random(1)
    for _ in range(1500):
        frame = WELL_FRAMED[protocol](generator.randrange(256), generator.randbytes(generator.randrange(60)))
        assert decoded(protocol, frame)[0], frame


ENDLESS_STARTS = {
    "vectornav": [b"\xfa", b"$VN", H("FA08FF7F"), b"$VN" + b"1" * 3000],
    "xsens": [H("FAFF"), H("FAFF36FF07FF")],
    "vesc": [H("02FF"), H("0301FF")],
    "odrive": [b"1", b"1*", b";"],
    "dynamixel": [b"\xff", H("FFFFFD0001FF07"), H("FFFFFD0001FF07") + bytes(3000)],
    "firmata": [b"\xf0", b"\xf0" + bytes(5000)],
}


def work_and_memory(protocol, data):
    """Counts the lines of Python that run, which unlike time does not depend on the machine."""
    parser, lines, held = wire_of(protocol).Parser(), 0, 0

    def count(*_):
        nonlocal lines
        lines += 1
        return count

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        for at in range(0, len(data), 512):
            parser.feed(data[at : at + 512])
            held = max(held, parser.held_bytes)
    finally:
        sys.settrace(previous)
    return lines, held


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_work_is_linear_and_memory_bounded(protocol):
    for pattern in [np.random.default_rng(2).bytes(4000), *ENDLESS_STARTS[protocol]]:
        (short, _), (long, held) = (work_and_memory(protocol, (pattern * n)[:n]) for n in (8000, 24_000))
        assert long < 4.5 * short
        assert held <= 4096


def damages(frame):
    for at in range(len(frame)):
        yield frame[:at] + frame[at + 1 :]
        for byte in (0x00, frame[0], 0xFF):
            yield frame[:at] + bytes([byte]) + frame[at:]
        for bits in (0x01, 0x10, 0x80, 0xFF):
            yield frame[:at] + bytes([frame[at] ^ bits]) + frame[at + 1 :]


@pytest.mark.parametrize("protocol", ["vectornav", "xsens", "vesc", "dynamixel"])
def test_a_damaged_byte_costs_at_most_its_frame_and_is_counted(protocol):
    frames = [frame for frame, _ in KNOWN[protocol]]
    for before, frame, after in zip(
        frames, [*frames[1:], frames[0]], [*frames[2:], *frames[:2]], strict=True
    ):
        for damaged in damages(frame):
            parser = wire_of(protocol).Parser()
            found = [f.data for f in parser.feed(before + damaged + after, wait=False)]
            assert (found[0], found[-1]) == (before, after), damaged
            assert (
                (len(found) == 2 and parser.gaps == 1) or frame in found or is_equivalent(found[1], frame)
            ), damaged


def is_equivalent(found, frame):
    """A text line that has lost its carriage return says the same."""
    return found.split() == frame.split()
