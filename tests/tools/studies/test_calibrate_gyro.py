import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.calibration.gyro import allan_deviation, calibrate_gyro
from tests.calibration import assert_honest, recorded
from tests.support import ARM, ASKEW

SLOW = {"rig.rate_hz": 5, "rig.attitude_sensor.rate_hz": 5}


def test_bias_noise_and_walk_come_with_honest_uncertainty():
    in_sigmas = []
    for seed in range(8):
        true = {"noise_rad_rts": 4e-5 * (1 + seed / 4), "bias_walk_rad_s_rts": 1e-5}
        changes = {f"truth.rig.gyro.{key}": value for key, value in true.items()}
        result, recording = recorded("gyro-rest", SLOW | changes | {"seed": seed, "duration_s": 600})
        true["bias_rad_s"] = result["truth/gyro"]["bias_rad_s"][-1, 0]
        found = calibrate_gyro(recording).data["gyros"][0]
        in_sigmas += [(found[key] - value) / found["sigma"][key] for key, value in true.items()]
    assert_honest(in_sigmas)


def test_the_earth_rate_is_taken_out_in_sensor_axes_and_a_hidden_walk_gets_no_number():
    changes = {"rig.gyro.preset": "ln200", "rig.gyro.mount_quat": ASKEW, "truth.quat": [0.1, 0.05, 0.6, 0.79]}
    result, recording = recorded("gyro-rest", SLOW | changes | {"duration_s": 600})
    findings = calibrate_gyro(recording)
    error_rad_s = findings.data["gyros"][0]["bias_rad_s"] - result["truth/gyro"]["bias_rad_s"][-1, 0]
    assert np.abs(error_rad_s).max() < 0.05 * 7.29e-5
    assert findings.document()["not_excited"] == [f"gyro0 bias walk {axis}" for axis in "xyz"]
    assert not any("walk" in line for line in findings.rig_lines)


@pytest.mark.parametrize("changes", [{"truth.rate_deg_s": [0, 0, 0.2]}, {"command": [ARM]}])
def test_a_platform_that_turns_or_is_held_by_its_loop_gives_no_numbers(changes):
    recording = recorded("gyro-rest", {"truth.pedestal.seated": False, "duration_s": 20} | changes)[1]
    findings = calibrate_gyro(recording)
    assert len(findings.document()["not_excited"]) == 9
    assert not findings.rig_lines


def test_a_bump_is_left_out():
    recording = recorded("gyro-rest", SLOW | {"duration_s": 100})[1]
    gyro = dict(recording["gyro"])
    gyro["angle_rad"] = gyro["angle_rad"] + 1e-3 * (np.abs(gyro["t_s"] - 30) < 0.3)[:, None, None]
    gyro["rate_rad_s"] = np.gradient(gyro["angle_rad"], 0.2, axis=0)
    found = calibrate_gyro(replace(recording, channels=recording.channels | {"/gyro": gyro})).data["gyros"][0]
    assert found["at_rest_s"] == pytest.approx([30.5, 100], abs=0.5)


def test_allan_deviation_of_white_noise_and_of_a_ramp():
    t_s = np.arange(40_000) * 0.1
    white_rad = np.cumsum(np.random.default_rng(0).normal(0, 2e-4 * math.sqrt(0.1), len(t_s)))
    tau_s, deviation = allan_deviation(np.column_stack([white_rad, 3e-6 * t_s**2 / 2]), 0.1)
    assert deviation[tau_s < 10, 0] == pytest.approx(2e-4 / np.sqrt(tau_s[tau_s < 10]), rel=0.08)
    assert deviation[:, 1] == pytest.approx(3e-6 * tau_s / math.sqrt(2), rel=1e-4)


def test_the_command_prints_lines_that_a_rig_takes(cli):
    cli("run", "gyro-rest", "--fast", "--link", "direct", "--duration", 60, "--out", "run")
    lines = cli("calibrate", "gyro", "run").stdout.partition("For the rig:")[2].partition("Plots:")[0]
    gyro = load_scenario("slew", {"rig.gyro": tomllib.loads(lines)["gyro"]}).rig.devices["gyro"][0]
    assert gyro.noise_rad_rts == pytest.approx(math.radians(0.21) / 60, rel=0.15)
