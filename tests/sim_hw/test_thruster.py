import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.core.tables import Key
from airbearing.sim_hw.simulator import Simulator
from tests.actuators import thruster_rig, thrusters
from tests.support import rig_document, rig_of

UNIT_BODY = {"inertia_kg_m2": np.eye(3).tolist()}


def pulse(pulses_s, ticks=12, repeat_command=True, **keys):
    """The first valve's pulses, by the tick in which each starts. Returns the simulation's world."""
    simulator = Simulator(rig_of(thruster_rig(body=UNIT_BODY, **keys)), {}, Key(), seed=0)
    closes_s = 0.0
    for tick in range(ticks):
        closes_s = tick / 100 + pulses_s[tick] if tick in pulses_s else closes_s
        if repeat_command or tick in pulses_s:
            simulator.bus.commands["thruster"]["open_s"][0] = max(0.0, closes_s - tick / 100)
        simulator.feed()
        simulator.advance_to((tick + 1) * 10_000_000)
    return simulator.world


@pytest.mark.parametrize("width_s", [0.00123, 0.01, 0.02, 0.0257])
@pytest.mark.parametrize("delay_s", [0, 0.0043, 0.031])
def test_a_pulse_is_integrated_to_its_edges(width_s, delay_s):
    body = pulse({0: width_s}, opening_delay_s=delay_s).plant.body
    assert body["rate_rad_s"] == pytest.approx([0.2 * width_s, 0, 0], abs=1e-12)
    # The angle tells when the pulse acted.
    assert body["angle_rad"][0] == pytest.approx(0.2 * width_s * (0.12 - delay_s - width_s / 2), abs=1e-12)


def test_pulses_under_way_are_all_delivered():
    body = pulse(dict.fromkeys(range(20), 0.004), ticks=40, opening_delay_s=0.047).plant.body
    assert body["rate_rad_s"][0] == pytest.approx(0.2 * 20 * 0.004)


def test_a_command_under_the_minimum_does_nothing():
    assert pulse({0: 0.014}, min_pulse_s=0.015).plant.body["rate_rad_s"][0] == 0
    assert pulse({0: 0.015}, min_pulse_s=0.015).plant.body["rate_rad_s"][0] == pytest.approx(0.003)


def test_a_pulse_that_comes_a_step_at_a_time_is_not_too_short():
    body = pulse({0: 0.01, 1: 0.007}, min_pulse_s=0.015).plant.body
    assert body["rate_rad_s"][0] == pytest.approx(0.2 * 0.017)


def test_a_slow_opening_shortens_an_unbroken_pulse_once():
    body = pulse({0: 0.01, 1: 0.01, 2: 0.005}, opening_delay_s=0.003, closing_delay_s=0.001).plant.body
    assert body["rate_rad_s"][0] == pytest.approx(0.2 * 0.023)


def test_a_stale_command_does_not_repeat_its_pulse():
    assert pulse({0: 0.014}, repeat_command=False).plant.body["rate_rad_s"][0] == pytest.approx(0.2 * 0.014)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (thrusters(period_ms=15), "whole number of ticks"),
        (thrusters(period_ms=20)[:3] + thrusters(period_ms=50)[3:], "all share one"),
        (thrusters(period_ms=20, min_pulse_ms=30), "shortest pulse"),
        (thrusters(max_pulse_ms=2, min_pulse_ms=3), "shortest pulse"),
        (thrusters(position_m=[0, 0, 0]), "gives no torque"),
    ],
)
def test_impossible_thrusters_are_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        rig_of(rig_document(thruster=tables))
