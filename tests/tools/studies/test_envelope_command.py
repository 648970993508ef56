import json
import re

import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.envelope.certificate import certify

WHEEL = "[[wheel]]\naxis = {}\ninertia_kg_m2 = 5e-5\nmax_torque_nm = 0.025\nmax_speed_rad_s = 600\n"
RIG = """format = 1
rate_hz = 100
[body]
inertia_kg_m2 = [[0.060, 0.002, -0.001], [0.002, 0.075, 0.003], [-0.001, 0.003, 0.090]]
mass_kg = 5
""" + "".join(WHEEL.format(axis) for axis in np.eye(3).tolist())
SCENARIO = """format = 1
rig = "rig.toml"
duration_s = 60
command = [{ at_s = 0, name = "arm" }, { at_s = 0, name = "point", yaw_deg = 100 }]
[control]
law = "eigenaxis"
gains = { k1 = 0.1, k2 = 0.6666667, saturation_rad = 0.225 }
[envelope]
initial_error_rad = 2
initial_rate_rad_s = 0.15
initial_momentum_nms = 0.003
disturbance_nm = 1e-4
target_rate_rad_s = 0.005
actuator_error = 0.05
attitude_error_rad = 0.002
gyro_error_rad_s = 0.001
horizon_s = 60
"""
CALM = {f"envelope.{key}": 0 for key in ("target_rate_rad_s", "attitude_error_rad", "gyro_error_rad_s")}


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG)
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    return tmp_path / "scenario.toml"


def test_the_worked_testbed_is_certified_over_its_runs(cli, scenario, tmp_path):
    printed = json.loads(cli("envelope", scenario, "--json", "--out", "out").stdout)
    at = np.interp([0, 10, 20, 30, 40, 60], printed["t_s"], printed["bound_rad"])
    assert printed["certified"]
    assert at == pytest.approx([2.406, 1.691, 1.066, 0.523, 0.242, 0.119], rel=0.01)
    assert printed["runs"] >= 3 and 0.8 < printed["largest_share"] < 1
    assert printed["warnings"] == []
    assert "What the bound leaves out" in (tmp_path / "out" / "report.html").read_text()


def test_not_certified_exits_1_with_its_reason_and_no_bound(cli, scenario):
    done = cli("envelope", scenario, "--json", "--set", "envelope.initial_momentum_nms=0.02", status=1)
    assert "not certified: a wheel may saturate" in done.stderr
    assert (json.loads(done.stdout)["certified"], json.loads(done.stdout)["bound_rad"]) == (False, [])


@pytest.mark.parametrize(("torque_nm", "exceeds"), [(2e-5, False), (2e-4, True)])
def test_an_understated_disturbance_exceeds_the_bound_and_is_warned_of(scenario, torque_nm, exceeds):
    changes = CALM | {"envelope.disturbance_nm": 2e-5, "truth.external_torque_nm": [torque_nm, 0, 0]}
    loaded = load_scenario(scenario, changes | {"duration_s": 100, "envelope.horizon_s": 100})
    certificate, errors = certify(loaded, runs=0), simulate(loaded, keep=["error"])["error"]
    bound_rad = np.interp(errors["t_s"], certificate.bound.t_s, certificate.bound.error_rad)
    assert (errors["attitude_rad"] > bound_rad).any() == exceeds
    assert any("disturbance_nm is 2e-05" in warning for warning in certificate.warnings) == exceeds


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"control": {"law": "pid"}}, "flies 'pid'"),
        ({"rig.rate_hz": 1}, "continuous control"),
        ({"rig.limits.rate_deg_s": 10}, "trip the rig's limit"),
        ({"rig.body.tilt_stop_deg": 30}, "tilt limit"),
        ({"rig.wheel.1.max_torque_nm": 0.002}, "rate has no bound"),
        ({"rig.wheel.1.axis": [1, 0.5, 0]}, "rate has no bound|saturate"),
        (
            CALM
            | {
                "envelope.initial_error_rad": 0.1,
                "rig.body.turbine_torque_nm": 4e-4,
                "envelope.disturbance_nm": 0,
            },
            "times the bound",
        ),
    ],
)
def test_what_the_rig_spoils_is_not_certified(scenario, changes, reason):
    assert re.search(reason, certify(load_scenario(scenario, changes), runs=1).reason)


@pytest.mark.parametrize(
    "changes",
    [
        {"rig.body.bearing": "yaw", "rig.wheel.0.axis": [0, 0, 1], "rig.wheel.1.axis": [0, 0, -1]},
        {"envelope.initial_error_rad": 0, "envelope.initial_rate_rad_s": 0},
        CALM | {"envelope.disturbance_nm": 0, "envelope.horizon_s": 400, "rig.rate_hz": 10},
    ],
)
def test_a_yaw_table_a_start_on_target_and_a_bound_that_falls_to_zero_are_certified(scenario, changes):
    assert certify(load_scenario(scenario, changes), runs=3).reason == ""


def test_a_scenario_without_the_table_is_told_its_keys():
    with pytest.raises(InputError, match=r"envelope: is missing.*horizon_s"):
        certify(load_scenario("slew"))
