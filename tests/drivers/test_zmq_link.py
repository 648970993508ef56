import time

import msgspec
import pytest
import zmq

from airbearing.core.sockets import free_endpoint
from airbearing.drivers.zmq_link import ZmqLink
from tests.support import cycle_of, rig_document


@pytest.fixture
def taken():
    """Sends a reading from one of two bridges, and says whether the loop took it."""
    bus, address = cycle_of(rig_document(gyro={}, attitude_sensor={"delay_ms": 60}), {}).bus, free_endpoint()
    link = ZmqLink(bus, address, bus.rig.all_devices)
    bridges = [zmq.Context.instance().socket(zmq.DEALER) for _ in range(2)]
    for bridge in bridges:
        bridge.connect(address)

    def send(bridge, t_s, **readings):
        before, complaints = bytes(bus.reading_bytes), int(bus.link["bad_messages"])
        bridges[bridge].send(msgspec.msgpack.encode({"readings": readings}))
        deadline_s = time.monotonic() + 60
        while bytes(bus.reading_bytes) == before and bus.link["bad_messages"] == complaints:
            assert time.monotonic() < deadline_s
            link.read(round(t_s * 1e9))
        return bytes(bus.reading_bytes) != before

    send.bus = bus
    yield send
    for bridge in bridges:
        bridge.close(linger=0)
    link.close()


def test_a_second_program_cannot_serve_a_device_until_the_first_has_been_missed(taken):
    speed = {"speed_rad_s": 1.0}
    assert taken(0, 0, wheel0=speed) and taken(1, 0, wheel1=speed)
    assert not taken(1, 0.9, wheel0=speed)
    assert taken(1, 1.1, wheel0=speed) and not taken(0, 1.2, wheel0=speed)


def test_readings_that_cannot_be_true_are_dropped(taken):
    assert taken(0, 0, attitude_sensor0={"quat": [0, 0, 0.6, 0.8]})
    assert not taken(0, 1, attitude_sensor0={"quat": [0, 0, 0, 0]})
    assert not taken(0, 2, attitude_sensor0={"quat": [0, 0, 0, 1], "t_ns": time.time_ns()})
    assert taken(0, 3, attitude_sensor0={"quat": [0, 0, 0, 0], "valid": False})


@pytest.mark.parametrize(("time", "taken_s"), [({}, 0.94), ({"age_s": 0.02}, 0.98), ({"t_ns": 10**9}, 1)])
def test_a_reading_that_brings_no_time_is_dated_by_the_rigs_delay(taken, time, taken_s):
    assert taken(0, 1, attitude_sensor0={"quat": [0, 0, 0, 1]} | time)
    assert taken.bus.readings["attitude_sensor"]["t_ns"][0] / 1e9 == taken_s
