import math

import numpy as np
import pytest
from pytest import approx

from airbearing.drivers.serial.wire import dynamixel as wire

BY_RATE = {"rate": 0.0, "top_speed": 1.0}
BY_POSITION = {"move": False, "position": 0.0, "top_speed": 0.004}


@pytest.fixture
def servos(bench):
    """Two gimbals and a slider, on a plant that does as it is told."""
    made = bench(
        "dynamixel",
        ("servo", {"id": 1}, BY_RATE),
        ("servo", {"id": 2, "reversed": True, "gear_ratio": 3}, BY_RATE),
        ("servo", {"id": 7, "lead_mm": 8, "zero_step": 0}, BY_POSITION),
    )

    def truth(part, t_s):
        return {
            "position": part.reading["position"] + 0.01 * part.command["rate"],
            "rate": part.command["rate"],
        }

    for part, position in zip(made.plant, (0.5, -0.2, 0.001), strict=True):
        part.reading["position"] = position
    made.truth = truth
    made.tick(host=False)
    return made


def positions(parts):
    return [part.reading["position"] for part in parts]


def moving(servos):
    assert servos.connect() == ""
    servos.host[0].command["rate"], servos.host[1].command["rate"] = 0.9, -0.5
    servos.host[2].command |= {"move": True, "position": -0.05}
    servos.tick(10)
    return servos


def rates(servos):
    return [part.command["rate"] for part in servos.plant]


def test_factory_servos_are_brought_to_our_baud_rate_without_moving(servos):
    assert servos.connect() == ""
    assert "id 7 XM430-W350" in servos.connection.identity
    assert positions(servos.plant) == approx([0.5, -0.2, 0.001], abs=1e-6)
    assert positions(servos.host) == approx([0.5, -0.2, 0.001], rel=2e-3)
    steps = [servo[wire.PRESENT_POSITION] for servo in servos.emulator.servos]
    assert steps == [2048 + round(0.5 / math.tau * 4096), 2048 + round(0.6 / math.tau * 4096), 512]


def test_a_rate_below_one_step_is_right_on_average(servos):
    servos.connect()
    servos.host[0].command["rate"] = math.radians(0.2)
    assert np.mean([servos.tick() or rates(servos)[0] for _ in range(500)]) == approx(
        math.radians(0.2), rel=0.03
    )


def test_a_slider_goes_many_turns_at_its_top_speed_and_stops_when_told(servos):
    moving(servos).tick(400)
    assert rates(servos) == approx([0.9, -0.5, -0.004], rel=0.03)
    assert positions(servos.host)[2] == approx(0.001 - 4.1 * 0.004, abs=3e-4)
    servos.host[2].command["move"] = False
    here = positions(servos.plant)[2]
    servos.tick(50)
    assert positions(servos.plant)[2] == approx(here, abs=1e-4)


def test_the_watchdog_covers_a_stall_and_the_servos_then_go_on(servos):
    assert 9 <= moving(servos).ticks_until(lambda: rates(servos) == [0, 0, 0], host=False) <= 12
    assert servos.ticks_until(lambda: all(rates(servos))) < 6
    assert servos.ticks_until(lambda: rates(servos) == [0, 0, 0], host=False) <= 12
    assert servos.connection.failures == 0


def test_a_silent_servo_does_not_silence_the_rest(servos):
    moving(servos).plant[0].valid = False
    servos.tick(20)
    assert [part.taken_ns > servos.now_ns - 30_000_000 for part in servos.host] == [False, True, True]


def test_a_restart_is_noticed_and_costs_no_turns(servos):
    moving(servos).tick(400)
    servos.emulator.servos[2].restart()
    servos.tick(3)
    assert servos.connection.problem == "servo2 has restarted"
    assert servos.connect() == ""
    assert positions(servos.host)[2] == approx(positions(servos.plant)[2], abs=1e-4)


def test_a_hardware_error_makes_that_servo_invalid(servos):
    moving(servos).emulator.servos[1][wire.HARDWARE_ERROR] = 0x20
    servos.tick(3)
    assert [part.valid for part in servos.host] == [True, False, True]


def test_unfit_servos_are_named(servos):
    servos.emulator.servos[1][wire.ID] = 5
    assert "no servo with id 2" in servos.connect()
    servos.emulator.servos[1][wire.ID] = 2
    servos.emulator.servos[1][wire.VELOCITY_LIMIT] = 100
    assert "reaches only 80%" in servos.connect()
    servos.emulator.servos[0][wire.FIRMWARE] = 37
    assert "without a watchdog" in servos.connect()
