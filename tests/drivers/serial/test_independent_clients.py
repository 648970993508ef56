"""Other people's clients against our emulators, and raw requests for the error replies."""

import math
import sys
import time
import warnings
from binascii import crc_hqx
from types import SimpleNamespace

import dynamixel_sdk
import pyfirmata2
import pytest
import serial
from pytest import approx

from airbearing.drivers.device import MotorMode
from airbearing.drivers.serial.wire import dynamixel


def eventually(condition):
    deadline_s = time.monotonic() + 10
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.005)
    return condition()


def test_dynamixel_sdk(bench, monkeypatch):
    monkeypatch.setattr(dynamixel_sdk.port_handler, "LATENCY_TIMER", 2000)
    bus = bench("dynamixel", ("servo", {"id": 1}), ("servo", {"id": 2}))
    bus.plant[0].reading["position"] = math.pi / 2
    bus.plant[1].reading["position"] = (-131073 - 2048) / 4096 * math.tau  # Its bytes need stuffing.
    bus.serve()
    port, packets = dynamixel_sdk.PortHandler(bus.path), dynamixel_sdk.PacketHandler(2.0)
    assert port.setBaudRate(57600)
    assert packets.ping(port, 2) == (1020, 0, 0)
    assert packets.write1ByteTxRx(port, 1, 11, 1) == (0, 0)
    assert packets.write1ByteTxRx(port, 1, 64, 1) == (0, 0)
    assert packets.write1ByteTxRx(port, 1, 11, 3) == (0, 7)
    assert packets.write4ByteTxRx(port, 1, 104, 1000) == (0, 6)
    writer = dynamixel_sdk.GroupSyncWrite(port, packets, 104, 4)
    writer.addParam(1, list((-100).to_bytes(4, "little", signed=True)))
    assert writer.txPacket() == 0
    assert eventually(lambda: bus.plant[0].command["rate"] == approx(-2.39691, rel=1e-3))
    reader = dynamixel_sdk.GroupSyncRead(port, packets, 132, 4)
    assert reader.addParam(1) and reader.addParam(2) and reader.txRxPacket() == 0
    assert [reader.getData(n, 132, 4) for n in (1, 2)] == [3072, 2**32 - 131073]
    # The SDK does not stuff this goal, and a servo takes it all the same.
    assert packets.write1ByteTxRx(port, 2, 11, 4) == packets.write4ByteTxRx(port, 2, 116, -131073) == (0, 0)
    assert bus.emulator.servos[1][dynamixel.GOAL_POSITION] == -131073
    assert packets.write1ByteTxRx(port, 1, 98, 1) == (0, 0)
    assert eventually(lambda: bus.plant[0].command["rate"] == 0)
    assert packets.read1ByteTxRx(port, 1, 98) == (0xFF, 0, 0)
    assert packets.write4ByteTxRx(port, 1, 104, 10) == (0, 4)
    port.closePort()


def test_pyvesc(bench, monkeypatch):
    # pyvesc imports a CRC package that is no longer published under the name that it asks for.
    crc = SimpleNamespace(CRCCCITT=lambda: SimpleNamespace(calculate=lambda data: crc_hqx(data, 0)))
    monkeypatch.setitem(sys.modules, "PyCRC.CRCCCITT", crc)
    with warnings.catch_warnings(action="ignore"):
        import pyvesc
    motor = bench("vesc", ("rotor", {"pole_pairs": 7, "torque_constant_nm_a": 0.02, "watchdog_ms": 100}))
    motor.plant[0].reading["speed_rad_s"] = 10.0
    with serial.Serial(motor.path, 115200) as port:
        for message, expected in (
            (pyvesc.SetCurrent(-5000), (MotorMode.TORQUE, -0.1, 0)),
            (pyvesc.SetCurrent(40), (MotorMode.COAST, 0, 0)),
            (pyvesc.SetCurrentBrake(2000), (MotorMode.TORQUE, -0.04, 0)),
            (pyvesc.SetRPM(4200), (MotorMode.SPEED, 0, 20 * math.pi)),
            (pyvesc.SetDutyCycle(50_000), (MotorMode.SPEED, 0, 300)),
        ):
            port.write(pyvesc.encode(message))
            motor.emulator.listen(motor.now_ns)
            motor.tick(2, host=False)
            assert tuple(motor.plant[0].command.values()) == approx(expected)


def test_pyfirmata2(bench, monkeypatch):
    monkeypatch.setattr(pyfirmata2.pyfirmata2, "BOARD_SETUP_WAIT_TIME", 0)
    valves = bench("firmata", ("thruster", {"pin": 7, "baud": 57600}), ("thruster", {"pin": 8}))
    valves.serve()
    board = pyfirmata2.Arduino(valves.path, timeout=10)
    board.send_sysex(pyfirmata2.QUERY_FIRMWARE, [])
    board.iterate()
    assert (board.firmware, board.firmware_version) == ("ConfigurableFirmata", (3, 4))
    seven, eight = board.get_pin("d:7:o"), board.get_pin("d:8:o")
    for pin, level, high in ((seven, 1, {7}), (eight, 1, {7, 8}), (seven, 0, {8})):
        pin.write(level)
        assert eventually(lambda high=high: valves.emulator.high_since_ns.keys() == high)
    board.exit()


@pytest.mark.parametrize(
    ("protocol", "spec", "baud", "request_", "reply"),
    [
        ("vectornav", ("gyro", {}), 115200, b"$VNRRG,01*00\r\n", b"$VNERR,03*72\r\n"),
        ("vectornav", ("gyro", {}), 115200, b"$VNWRG,75,1,1,01,0131*XX\r\n", b"$VNERR,0C*02\r\n"),
        ("vectornav", ("gyro", {}), 115200, b"$VNWRG,05,115200*58\r\n", b"$VNWRG,05,115200*58\r\n"),
        ("xsens", ("gyro", {}), 115200, bytes.fromhex("FAFF18018068"), bytes.fromhex("FAFF420104BA")),
        ("xsens", ("gyro", {}), 115200, bytes.fromhex("FAFF3000D1"), bytes.fromhex("FAFF3100D0")),
        ("odrive", ("wheel", {}), 115200, b"f 0\r\n", b"0.000000 0.000000\r\nunknown command\r\n"),
        (
            "odrive",
            ("wheel", {}),
            115200,
            b"f 0*117\nc 1 0\nr x\n",
            b"invalid motor 1\r\ninvalid property\r\n",
        ),
        ("dynamixel", ("servo", {"id": 1}), 57600, bytes.fromhex("FFFFFD0001030001194F"), b"\x55\x03"),
        (
            "firmata",
            ("thruster", {"pin": 7}),
            115200,
            bytes.fromhex("F07B04010000000000F7"),
            b"\xf0\x7b\x08\x01",
        ),
    ],
)
def test_replies_and_errors_come_only_at_the_right_baud_rate(bench, protocol, spec, baud, request_, reply):
    device = bench(protocol, spec)
    for host_baud in (9600, baud):
        with serial.Serial(device.path, host_baud, timeout=0) as port:
            port.write(request_)
            device.emulator.listen(device.now_ns)
            device.tick(3, host=False)
            assert (reply in port.read(4096)) == (host_baud == baud)


def test_a_reply_takes_the_time_that_its_bytes_need(bench):
    motor = bench("vesc", ("wheel", {"pole_pairs": 7, "torque_constant_nm_a": 0.02, "watchdog_ms": 100}))
    with serial.Serial(motor.path, 115200, timeout=0) as port:
        port.write(bytes.fromhex("020104408403"))
        motor.emulator.listen(0)
        counts = [motor.emulator.advance(us * 1000) or len(port.read(99)) for us in (500, 7300, 7400)]
    assert counts == [0, 78, 1]
