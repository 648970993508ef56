import threading

import pytest
import serial

from airbearing.drivers.serial.port import Port
from airbearing.sim_hw.emulators.terminal import Terminal


@pytest.fixture
def terminal(tmp_path):
    made = Terminal(tmp_path / "port")
    yield made
    made.unplug()


def test_a_device_that_does_not_read_costs_bytes_and_no_wait(terminal):
    port = Port(str(terminal.path))
    port.open(9600).result()
    for _ in range(1000):
        port.write(bytes(1000))
    assert port.dropped_bytes > 0 and port.sent_bytes + port.dropped_bytes == 1_000_000
    port.close().result()


def test_a_slow_open_does_not_hold_up_the_tick(bench, monkeypatch):
    gate, real_open = threading.Event(), serial.serial_for_url
    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: gate.wait(60) and real_open(*a, **k))
    imu = bench("vectornav", ("gyro", {}))
    imu.driver.port = Port(imu.path)
    imu.tick(50)
    assert not imu.connection.up and imu.connection.failures == 0
    gate.set()
    assert imu.ticks_until(lambda: imu.connection.up, most=100_000) < 100_000


def test_low_latency_is_asked_for(terminal, monkeypatch):
    asked = []
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, on: asked.append(on))
    port = Port(str(terminal.path))
    port.open(9600).result()
    assert asked == [True] and port.low_latency
    port.close().result()


def test_a_port_in_use_or_a_bad_url_is_named(terminal):
    first = Port(str(terminal.path))
    first.open(9600).result()
    with pytest.raises(OSError, match="another program"):
        Port(first.url).open(9600).result()
    with pytest.raises(OSError, match="not known"):
        Port("nonsense://x").open(9600).result()
    first.close().result()


def test_a_url_without_a_file_descriptor():
    port = Port("loop://")
    port.open(9600).result()
    port.write(b"abc")
    assert (port.read(), port.read()) == (b"abc", b"")
    port.close().result()
