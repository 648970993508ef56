import math

import numpy as np
import pytest
from pytest import approx

from airbearing.core.errors import InputError
from airbearing.drivers.device import MotorMode

VESC = {"pole_pairs": 7, "torque_constant_nm_a": 0.02, "watchdog_ms": 100}
BOTH = pytest.mark.parametrize("protocol", ["vesc", "odrive"])


def pair(bench, protocol, kind="wheel", **keys):
    """Two motors on one port, the second reversed."""
    first, second = (VESC, VESC | {"can_id": 9}) if protocol == "vesc" else ({}, {"axis": 1})
    made = bench(protocol, (kind, first), (kind, second | {"reversed": True}), **keys)
    for part, speed_rad_s in zip(made.plant, (300.0, -50.0), strict=True):
        part.reading["speed_rad_s"] = speed_rad_s
    return made


def driven(bench, protocol):
    motors = pair(bench, protocol)
    assert motors.connect() == ""
    for part, torque_nm in zip(motors.host, (0.1, -0.25), strict=True):
        part.command |= {"mode": MotorMode.TORQUE, "torque_nm": torque_nm}
    motors.tick(15)
    return motors


def torques(motors):
    return [part.command["torque_nm"] if part.command["mode"] else 0.0 for part in motors.plant]


@BOTH
def test_torque_and_speed_cross_in_our_units(bench, protocol):
    motors = driven(bench, protocol)
    assert torques(motors) == approx([0.1, -0.25])
    assert [part.reading["speed_rad_s"] for part in motors.host] == approx([300, -50], abs=0.02)
    assert motors.driver.errors == motors.connection.damaged == 0
    for part in motors.host:
        part.command["mode"] = MotorMode.COAST
    motors.tick(3)
    assert [part.command["mode"] for part in motors.plant] == [MotorMode.COAST] * 2


def test_the_wire_carries_the_vendors_units(bench):
    controllers = driven(bench, "vesc").emulator.controllers
    assert [c.setpoint for c in controllers] == approx([5.0, 12.5])
    assert [c.erpm for c in controllers] == approx([300 / math.tau * 60 * 7, 50 / math.tau * 60 * 7])
    axes = driven(bench, "odrive").emulator.axes.values()
    assert [axis.torque_nm for axis in axes] == approx([0.1, 0.25])
    assert [axis.properties["encoder.vel_estimate"] for axis in axes] == approx(
        [300 / math.tau, 50 / math.tau]
    )


@BOTH
def test_a_rotor_is_commanded_by_speed(bench, protocol):
    motors = pair(bench, protocol, "rotor", control="speed")
    motors.connect()
    for part in motors.host:
        part.command |= {"mode": MotorMode.SPEED, "speed_rad_s": 260.0}
    motors.tick(10)
    assert [part.command["speed_rad_s"] for part in motors.plant] == approx([260, 260], abs=0.02)


@BOTH
def test_the_watchdog_covers_a_stall_and_the_motors_then_go_on(bench, protocol):
    motors = driven(bench, protocol)
    assert 9 <= motors.ticks_until(lambda: torques(motors) == [0, 0], host=False) <= 12
    motors.tick(20, host=False)
    assert motors.ticks_until(lambda: torques(motors) == approx([0.1, -0.25])) < 25
    assert motors.connection.failures == 0 and all(part.valid for part in motors.host)


@BOTH
def test_an_unplug_stops_the_motors_and_they_reconnect(bench, protocol):
    motors = driven(bench, protocol)
    motors.emulator.terminal.unplug()
    assert motors.ticks_until(lambda: torques(motors) == [0, 0]) <= 12
    motors.emulator.terminal.plug()
    assert motors.ticks_until(lambda: torques(motors) == approx([0.1, -0.25])) < 150
    assert motors.connection.connects == 2


@BOTH
@pytest.mark.parametrize("direction", ["damage_in", "damage_out"])
def test_a_damaged_byte_at_any_offset_gives_no_wrong_value(bench, protocol, direction):
    motors = driven(bench, protocol)
    for at in range(0, 50):
        for damage in (
            lambda data, at=at: data[:at] + data[at + 1 :],
            lambda data, at=at: data[:at] + b"7" + data[at:],
            lambda data, at=at: data[:at] + bytes(byte ^ 4 for byte in data[at : at + 1]) + data[at + 1 :],
        ):
            setattr(motors.emulator, direction, damage)
            for _ in range(9):
                motors.tick()
                setattr(motors.emulator, direction, bytes)
                assert torques(motors) == approx([0.1, -0.25])
                assert [part.reading["speed_rad_s"] for part in motors.host] == approx([300, -50], abs=0.02)
            assert all(part.valid and part.taken_ns >= motors.now_ns - 100_000_000 for part in motors.host)
    assert motors.connection.failures == 0


@BOTH
@pytest.mark.parametrize("burst_ms", [16, 35, 130])
def test_replies_that_turn_late_do_not_mix_up_the_motors(bench, protocol, burst_ms):
    motors = driven(bench, protocol)
    motors.tick(50)
    motors.emulator.burst_ns = burst_ms * 1_000_000
    for _ in range(100):
        motors.tick()
        assert [part.reading["speed_rad_s"] for part in motors.host] == approx([300, -50], abs=0.02)
    assert burst_ms > 100 or motors.driver.errors <= 2
    assert torques(motors) == approx([0.1, -0.25])


def test_an_odrive_goes_on_reporting_when_its_replies_all_turn_slow(bench):
    motors = driven(bench, "odrive")
    motors.tick(50)
    reply = motors.emulator.reply
    motors.emulator.reply = lambda data: reply(data, max(0, 30_000_000 - motors.emulator.backlog_ns))
    for _ in range(200):
        motors.tick()
        assert all(motors.now_ns - part.taken_ns < 240_000_000 for part in motors.host)
    assert motors.driver.errors <= 2


@BOTH
def test_a_silent_motor_does_not_silence_the_other(bench, protocol):
    motors = driven(bench, protocol)
    motors.plant[0].valid = False
    for _ in range(200):
        motors.tick()
        assert motors.now_ns - motors.host[1].taken_ns < 200_000_000
    assert motors.now_ns - motors.host[0].taken_ns > 1_900_000_000


def test_a_vesc_gives_a_torque_below_its_dead_band_on_average(bench):
    motors = driven(bench, "vesc")
    motors.host[0].command["torque_nm"] = 0.0003
    motors.tick(2)
    assert np.mean([motors.tick() or torques(motors)[0] for _ in range(200)]) == approx(0.0003, rel=0.03)


@pytest.mark.parametrize("timeout_ms", [0, 150, 1000])
def test_a_vesc_with_a_longer_watchdog_than_declared_is_refused(bench, timeout_ms):
    motors = pair(bench, "vesc")
    motors.emulator.controllers[1].timeout_ns = timeout_ms * 1_000_000
    assert "wheel1 still drives" in motors.connect()
    assert motors.connection.unfit


def test_old_firmware_is_refused(bench):
    for firmware, problem in (((2, 18), "needs 3.48"), ((5, 2), "accept_unmeasured_watchdog")):
        motors = pair(bench, "vesc")
        motors.emulator.firmware = firmware
        assert problem in motors.connect()
    accepted = bench("vesc", ("wheel", VESC | {"accept_unmeasured_watchdog": True}))
    accepted.emulator.firmware = (5, 2)
    assert accepted.connect() == ""
    motors = pair(bench, "odrive")
    motors.emulator.board["fw_version_minor"] = 4
    assert "needs 0.5.4" in motors.connect()


def test_a_brief_vesc_fault_is_latched(bench):
    motors = driven(bench, "vesc")
    motors.emulator.controllers[1].fault = 5
    motors.tick(2)
    motors.emulator.controllers[1].fault = 0
    motors.tick(50)
    assert [part.valid for part in motors.host] == [True, False]
    assert motors.driver.last_error == "wheel1: MOSFET too hot"


def test_an_odrive_fault_stands_until_the_axis_is_disarmed(bench):
    motors = driven(bench, "odrive")
    motors.emulator.axes["1"].trip(0x40)
    motors.tick(100)
    assert [part.valid for part in motors.host] == [True, False]
    assert torques(motors) == approx([0.1, 0])
    assert "error 0x40" in motors.driver.last_error
    for mode in (MotorMode.COAST, MotorMode.TORQUE):
        motors.host[1].command["mode"] = mode
        motors.tick(10)
    assert torques(motors) == approx([0.1, -0.25])


def test_an_odrive_that_restarts_gets_its_watchdog_back(bench):
    motors = driven(bench, "odrive")
    motors.emulator.restart()
    motors.tick(120)
    assert torques(motors) == approx([0.1, -0.25])
    assert motors.ticks_until(lambda: torques(motors) == [0, 0], host=False) <= 12


@BOTH
def test_a_loop_too_slow_for_the_watchdog_is_refused(bench, protocol):
    with pytest.raises(InputError, match="needs a rate_hz of 20"):
        pair(bench, protocol, rate_hz=10)
