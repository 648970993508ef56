"""Small scenarios that show each kind of trouble."""

import numpy as np

from airbearing.tools.run.simulation import simulate
from tests.support import ARM, at, faults


def flown(rig, duration_s, truth, *commands):
    changes = {"rig": rig, "duration_s": duration_s, "truth": truth, "control": {}, "require": {}}
    return simulate("slew", changes | {"command": [ARM, *commands]})


def test_a_hold_with_the_air_off_does_not_wind_the_wheels_up():
    result = flown("serial-wheels", 60, {"pedestal": {"seated": True}})
    assert faults(result) == [("no_motion", "brake")]
    assert np.abs(result["wheel"]["speed_rad_s"]).max() < 2000 * np.pi / 30


def test_an_imbalance_is_announced_well_before_the_wheels_are_full():
    result = flown("serial-wheels", 70, {"cg_offset_um": [100, 0, -20]})
    full_s = result["state"]["t_s"][200:][result["state"]["saturated"][200:]][0]
    first = result.summary["alarms"][0]
    assert first["name"] == "actuators_filling" and 10 < full_s - first["t_s"] < 25
    assert result.summary["faults"][0]["t_s"] > full_s and not result.summary["passed"]


def test_friction_that_spins_a_safe_platform_up_is_announced_and_can_be_stopped():
    result = flown("serial-wheels", 120, {"wheel_speed_rpm": 3900}, at(2, "safe"), at(72, "stop"))
    assert [alarm["name"] for alarm in result.summary["alarms"]][:2] == ["stored_momentum", "rate_near_limit"]
    assert result.summary["passed"] and np.degrees(result["error"]["rate_rad_s"].max()) < 25
