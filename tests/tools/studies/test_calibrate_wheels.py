import json

import numpy as np
import pytest

from airbearing.tools.studies.calibration.wheels import calibrate_wheels
from tests.calibration import assert_honest, recorded

KEYS = ("coulomb_friction_nm", "viscous_friction_nms")
FLOATING = {"command": [], "truth.pedestal.seated": False, "duration_s": 20}


def measured(seed, changes):
    true = np.array([2e-4, 5e-7]) * np.random.default_rng(seed).uniform(0.5, 1.5, (4, 2))
    truth = {
        f"truth.rig.wheel.{i}.{key}": row[j]
        for i, row in enumerate(true.tolist())
        for j, key in enumerate(KEYS)
    }
    result, recording = recorded("spin-down", {"seed": seed} | truth | changes)
    wheels = calibrate_wheels(recording).data["wheels"]
    errors = [[wheel[key] for key in KEYS] for wheel in wheels] - true
    return result, errors / true, errors / [[wheel["sigma"][key] for key in KEYS] for wheel in wheels]


@pytest.mark.parametrize("control", ["torque", "speed"])
def test_the_built_in_scenario_gives_each_wheel_its_friction(control):
    result, errors, in_sigmas = measured(0, {"rig.wheel.control": control})
    assert result.summary["passed"]
    assert np.abs(result["truth"]["wheel_speed_rad_s"][-1]).max() < 5
    assert np.abs(errors).max() < 1e-3
    assert np.abs(in_sigmas).max() < 4


def test_a_floating_platform_and_coarse_encoders_give_honest_uncertainty():
    changes = FLOATING | {"truth.wheel_speed_rpm": [3000, -3000, 2500, -2000], "rig.wheel.encoder_steps": 512}
    assert_honest([measured(seed, changes)[2] for seed in range(8)])


@pytest.mark.parametrize("scenario", ["gyro-rest", "slew"])
def test_wheels_that_stand_or_are_driven_get_no_number(scenario):
    findings = calibrate_wheels(recorded(scenario, {"duration_s": 10})[1])
    assert len(findings.document()["not_excited"]) == 8
    assert not findings.rig_lines


def test_cmg_rotors_are_measured_too():
    changes = {"rig": "cmg-platform", "command": [], "truth.rig.cmg.coulomb_friction_nm": 0.013}
    rotors = calibrate_wheels(recorded("spin-down", changes | {"duration_s": 40})[1]).data["wheels"]
    assert [rotor["coulomb_friction_nm"] for rotor in rotors] == pytest.approx([0.013] * 3, rel=0.02)


def test_the_coast_test_stops_on_a_platform_that_is_not_seated():
    result = recorded("spin-down", {"truth.pedestal.seated": False, "duration_s": 5})[0]
    assert "seat it" in result.summary["failures"][0]
    assert np.degrees(result["error"]["rate_rad_s"].max()) < 3


def test_the_command(cli):
    cli("run", "spin-down", "--fast", "--link", "direct", "--duration", 20, "--out", "run")
    found = json.loads(cli("calibrate", "wheels", "run/log.mcap", "--json", "--out", "fit.html").stdout)
    assert found["wheels"][0]["coulomb_friction_nm"] == pytest.approx(2e-4, rel=0.01)
    assert "never overwritten" in cli("calibrate", "wheels", "run", "--out", "fit.html", status=2).stderr
