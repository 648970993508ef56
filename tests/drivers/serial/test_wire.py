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

from drivers.serial.wire import PROTOCOLS, dynamixel, firmata, odrive, vectornav, vesc, xsens

H = bytes.fromhex
KNOWN = {
    "vectornav": [
        (H("FA01080093502E42833EF13F48B504BB9288"), {"yaw_pitch_roll_deg": [43.578686, 1.88472, -0.002025]}),
        (
            H("FA0508001000A41502424DDFEB3FF61A36BEBF2DA441AF1A"),
            {"yaw_pitch_roll_deg": [32.521133, 1.842752, -0.177837], "temperature_c": 20.522337},
        ),
        (b"$VNRRG,5*46\r\n", {"register": 5, "values": []}),
        (b"$VNRRG,5,9600*65\r\n", {"register": 5, "values": ["9600"]}),
        (b"$VNWRG,05,115200*58\r\n", {"type": "WRG", "register": 5, "values": ["115200"]}),
        (b"$VNWRG,06,0*6C\r\n", {"register": 6}),
        (b"$VNWRG,07,40*59\r\n", {"register": 7}),
        (b"$VNRRG,03,0100011981*5D\r\n", {"values": ["0100011981"]}),
        (b"$VNRRG,04,0.4.0.0*71\r\n", {"values": ["0.4.0.0"]}),
        (b"$VNRRG,01*72\r\n", {"register": 1}),
        (b"$VNRRG,01,VN-100S-CR*35\r\n", {"values": ["VN-100S-CR"]}),
        (b"$VNWNV*57\r\n", {"type": "WNV"}),
        (b"$VNRST*4D\r\n", {"type": "RST"}),
        (b"$VNRFS*5F\r\n", {"type": "RFS"}),
        (b"$VNERR,03*72\r\n", {"error": "bad checksum"}),
        (b"$VNERR,0C*02\r\n", {"code": 12}),
        (b"$VNWRG,75,1,4,01,0101*70\r\n", {"values": ["1", "4", "01", "0101"]}),
        (b"$VNWRG,75,0,4,01,0101*71\r\n", {"values": ["0", "4", "01", "0101"]}),
        (
            b"$VNYPR,+010.071,+000.278,-002.026,T1162704*2F\r\n",
            {"yaw_pitch_roll_deg": [10.071, 0.278, -2.026], "count": 1162704},
        ),
        (
            b"$VNYMR,+006.380,+000.023,-001.953,+1.0640,-0.2531,+3.0614,+00.005,+00.344,-09.758,"
            b"-0.001222,-0.000450,-0.001218*67\r\n",
            {"accel_m_s2": [0.005, 0.344, -9.758], "rate_rad_s": [-0.001222, -0.00045, -0.001218]},
        ),
        (b"$VNWRG,75,1,8,01,0131*7F\r\n", {"register": 75}),
        (b"$VNWRG,75,1,8,01,0131*DBA7\r\n", {"register": 75}),
    ],
    "xsens": [
        (H("FAFF3000D1"), {"type": "go_to_config"}),
        (H("FAFF3100D0"), {"type": "go_to_config_ack"}),
        (H("FAFF1000F1"), {"type": "go_to_measurement"}),
        (H("FAFF000001"), {"type": "req_device_id"}),
        (H("FAFF18018068"), {"type": "set_baud", "data_hex": "80"}),
        (H("FAFF1900E8"), {"type": "baud_ack"}),
        (H("FAFF4000C1"), {"type": "reset"}),
        (H("FAFF3E00C3"), {"type": "wake_up"}),
        (H("FAFF3F00C2"), {"type": "wake_up_ack"}),
        (H("FAFFC01810600190402001908020019020300190E02001904810FFFF3E"), {"type": "set_outputs"}),
        (H("FAFFC1181060FFFF402001908020019020300190E020FFFF4810FFFF63"), {"type": "outputs"}),
        (
            H(
                "FAFF3631102002DFC510600400459DA040200CBEDC9AFA3F549F37411CBB7080200CBBAA5C803B8C5501BB813300"
                "E020040000008145"
            ),
            {
                "packet_counter": 57285,
                "sample_time_fine": 4562336,
                "accel_m_s2": [-0.43087, 0.830554, 9.795761],
                "rate_rad_s": [-0.005199, 0.004283, -0.003943],
                "status": 0x81,
            },
        ),
        (H("FAFF1100F0"), {"type": "go_to_measurement_ack"}),
        (H("FAFF420104BA"), {"error": "invalid message"}),
    ],
    "vesc": [
        (H("020100000003"), {"type": "fw_version"}),
        (H("020104408403"), {"type": "get_values"}),
        (H("020506000013888B2503"), {"current_a": 5.0}),
        (H("020506FFFFEC78E30503"), {"current_a": -5.0}),
        (H("02050700001388217403"), {"brake_current_a": 5.0}),
        (H("020508000003E82B5803"), {"erpm": 1000}),
        (H("02050500004E2029F603"), {"duty": 0.2}),
        (H("02053200000001584C03"), {"mask": 1}),
        (
            H(
                "0238040114011401140114011401140114000000180000000601100000247500EF0000000B000000000000010900"
                "0000000000ECBF0000ECBF00A76703"
            ),
            {"firmware_2_layout": True, "erpm": 9333, "supply_v": 23.9},
        ),
        (H("02011EF3FF03"), {"type": "alive"}),
        (H("02050600000000CD8503"), {"current_a": 0.0}),
        (
            H("021032000081A0FFFFFF06FFFFC95000F000C5BC03"),
            {"q_current_a": -2.5, "erpm": -14000, "supply_v": 24.0, "fault": 0},
        ),
        (
            H(
                "024A04013B0118000000FA0000002800000000FFFFFF06FF60FFFFC95000F00000000C0000000300000122000000"
                "46FFFFEF980000232800075BCA0007013B0000000000000064FFFFF76800005403"
            ),
            {
                "mosfet_temperature_c": 31.5,
                "motor_current_a": 2.5,
                "q_current_a": -2.5,
                "erpm": -14000,
                "tachometer": -4200,
                "controller_id": 7,
            },
        ),
    ],
    "odrive": [
        (b"r vbus_voltage *93\n", {"text": "r vbus_voltage", "checked": True}),
        (b"48.065918*33\r\n", {"numbers": [48.065918]}),
        (b"c 0 0.05*72\n", {"text": "c 0 0.05"}),
        (b"v 0 -12.5 0*99\n", {"text": "v 0 -12.5 0"}),
        (b"u 0*101\n", {"text": "u 0"}),
        (b"f 0*118\n", {"text": "f 0"}),
        (b"1.250000 -12.500000*61\r\n", {"numbers": [1.25, -12.5]}),
    ],
    "dynamixel": [
        (H("FFFFFD0001030001194E"), {"type": "ping", "id": 1}),
        (H("FFFFFD000107005500060426655D"), {"model": 1030, "firmware": 38}),
        (H("FFFFFD0001070002840004001D15"), {"type": "read", "address": 132, "count": 4}),
        (H("FFFFFD000108005500A60000008CC0"), {"id": 1, "value": 166}),
        (H("FFFFFD0001090003740000020000CA89"), {"address": 116, "value": 512}),
        (H("FFFFFD000104005500A10C"), {"type": "status", "error": 0}),
        (H("FFFFFD00FE090082840004000102CEFA"), {"type": "sync_read", "ids": [1, 2]}),
        (H("FFFFFD0002080055001F080000BABE"), {"id": 2, "value": 2079}),
        (H("FFFFFD00FE11008374000400019600000002AA0000008287"), {"type": "sync_write", "address": 116}),
        (H("FFFFFD00010300082F4E"), {"type": "reboot"}),
        (H("FFFFFD000109000368009CFFFFFFC495"), {"address": 104, "value": -100}),
        (H("FFFFFD0001060003400001DB66"), {"address": 64, "value": 1}),
        (H("FFFFFD000106000362000568E4"), {"address": 98, "value": 5}),
        (H("FFFFFD00010A00037400FFFFFDFDFF23E5"), {"address": 116, "value": -131073}),
    ],
    "firmata": [
        (H("F90205"), {"type": "version", "major": 2, "minor": 5}),
        (H("F079020553007400F7"), {"name": "St"}),
        (H("F40701"), {"type": "set_mode", "pin": 7, "mode": 1}),
        (H("900401"), {"high_pins": [2, 7]}),
        (H("910300"), {"high_pins": [8, 9]}),
        (H("F50700"), {"type": "set_pin", "pin": 7, "value": 0}),
        (H("F06D07F7"), {"type": "pin_query", "pin": 7}),
        (H("F06E070101F7"), {"type": "pin_state", "pin": 7, "mode": 1, "value": 1}),
        (H("F07B00010F00F7"), {"type": "task_create", "task": 1, "length": 15}),
        (
            H("F07B0201750F04003F6F400C00000000703E7D030000F7"),
            {"messages_hex": "f50701f07b031900000000f7f50700"},
        ),
        (H("F07B04010000000000F7"), {"type": "task_start", "delay_ms": 0}),
    ],
}


def wire_of(protocol):
    return import_module(f"drivers.serial.wire.{protocol}")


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
