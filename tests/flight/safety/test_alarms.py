import re

import numpy as np
import pytest

from airbearing.core.protocol import Status
from airbearing.flight.safety.alarms import ALARMS
from airbearing.tools.run.simulation import simulate
from tests.actuators import cmg_rig, thruster_rig
from tests.bench import Bench
from tests.support import ARM, at, fly, rig_document, wheels


def alarms(result):
    return {alarm["name"]: alarm for alarm in reversed(result.summary["alarms"])}


@pytest.mark.parametrize(
    ("commands", "rate_deg_s", "sounds"),
    [([], 7, False), ([], -8, True), ([at(0, "safe")], 8, True), ([ARM], 8.5, False), ([ARM], 9.5, True)],
)
def test_the_rate_nearing_its_limit(commands, rate_deg_s, sounds):
    rig, truth = rig_document(limits={"rate_deg_s": 10}), {"rate_deg_s": [0, 0, rate_deg_s]}
    result = fly(rig, truth=truth, control={"law": "none"}, command=commands, duration_s=1)
    assert list(alarms(result)) == ["rate_near_limit"] * sounds


@pytest.mark.parametrize("rate_deg_s", [[2, 0, 0], [-1.2, -1.6, 0]])
def test_a_platform_that_coasts_towards_its_stop_gives_three_seconds_warning(rate_deg_s):
    result = fly(rig_document({"tilt_stop_deg": 20}), truth={"rate_deg_s": rate_deg_s})
    assert alarms(result)["tilt_near_limit"]["t_s"] == pytest.approx(0.9 * 18 / 2 - 3, abs=0.3)


@pytest.mark.parametrize(
    ("rig", "torque_nm"),
    [
        (rig_document(wheel=wheels(max_speed_rpm=1000)), [0.02, 0, 0]),
        (rig_document(wheel=wheels(max_speed_rpm=1000)), [-0.01, 0.012, -0.005]),
        (cmg_rig(), [0, 0, -0.09]),
    ],
)
def test_actuators_that_fill_are_announced_with_the_time_that_is_left(rig, torque_nm):
    result = fly(rig, truth={"external_torque_nm": torque_nm}, command=[ARM], duration_s=70)
    alarm, errors = alarms(result)["actuators_filling"], result["error"]
    left_s = errors["t_s"][np.argmax(errors["attitude_rad"] > np.radians(0.5))] - alarm["t_s"]
    assert left_s > 12 and float(re.search(r"full in (\d+) s", alarm["detail"])[1]) == pytest.approx(
        left_s, abs=4
    )


def test_an_imbalance_that_the_rig_states_fills_the_wheels_too():
    rig = rig_document({"cg_offset_um": [100, 0, 0]}, wheel=wheels(max_speed_rpm=1000))
    assert "actuators_filling" in alarms(fly(rig, command=[ARM]))


def test_wheels_that_a_dump_will_relieve_are_no_alarm():
    rig = thruster_rig() | {"wheel": wheels(max_speed_rpm=1000)}
    flown = {"truth": {"external_torque_nm": [0.03, 0, 0]}, "command": [ARM], "duration_s": 40}
    assert not alarms(fly(rig, control={"dump": {"start_nms": 0.5}}, **flown))
    assert "actuators_filling" in alarms(fly(rig, **flown))


@pytest.mark.parametrize(
    ("speeds_rpm", "sounds"),
    [
        (1000, True),
        (-1000, True),
        (300, False),
        ([2000, -2000, 2000, -2000], False),
        ([200, -200, -200, 200], True),
    ],
)
def test_stored_momentum_is_an_alarm_once_nothing_holds_it(speeds_rpm, sounds):
    truth, commands = {"wheel_speed_rpm": speeds_rpm}, [at(1, "arm"), at(2, "disarm")]
    found = alarms(fly(rig_document({"tilt_stop_deg": 20}), truth=truth, command=commands, duration_s=3))
    assert list(found) == ["stored_momentum"] * sounds
    assert not sounds or (
        2 < found["stored_momentum"]["t_s"] < 2.3 and "seat it" in found["stored_momentum"]["detail"]
    )


def test_an_alarm_sounds_once_stands_for_a_late_viewer_and_ends_by_itself():
    bench, status = Bench(commands=[ARM]), Status()
    bench.cycle.frame.listeners.append(status.note)
    bench.run(100)
    bench.inject("dropout", "attitude_sensor0", duration_s=3)
    bench.run(300)
    assert status.alarms["tracking_lost"].advice == ALARMS["tracking_lost"].advice
    assert "attitude_sensor0" in status.alarms["tracking_lost"].what
    bench.run(300)
    assert not status.alarms and [event.kind for event in bench.events].count("alarm") == 1
    assert not Status().alarms


def test_a_target_that_goes_out_of_sight_is_lost_tracking():
    hidden = at(2, "inject", fault="dead", device="ahead")
    result = simulate(
        "beacon-track",
        {
            "duration_s": 3,
            "truth.quat": [0, 0, 0.64, 0.77],
            "require": {},
            "command": [ARM, at(1, "track", coast_s=0.5), hidden],
        },
    )
    assert 2.5 <= alarms(result)["tracking_lost"]["t_s"] < 2.8


def test_the_laser():
    commands = [ARM, at(1, "laser", on=True), at(2, "laser", on=False)]
    result = fly(rig_document(shutter={}), command=commands, duration_s=5)
    assert alarms(result)["laser_on"]["t_s"] == pytest.approx(1, abs=0.02)
    assert [e.text for e in result.events if e.name == "alarm_over"] == ["laser_on"]
