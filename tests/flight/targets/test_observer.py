import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.tools.run.simulation import simulate
from tests.support import ARM, ASKEW, angle_rad, answers, at, faults, fly, rig_document

TARGET_KG_M2 = [[36.0, -0.7, 1.5], [-0.7, 87.0, 0.4], [1.5, 0.4, 94.0]]
TUMBLING = {"quat": [0, 0, 0.3, 0.95], "rate_deg_s": [2, -1, 3], "inertia_kg_m2": TARGET_KG_M2}
KNOWN = {"inertia_kg_m2": TARGET_KG_M2}
CLEAN = {"rig.relative_attitude.0.noise_deg": 0}


def chase(commands=(), sensor=None, observer=KNOWN, target=TUMBLING, body=None, duration_s=40):
    rig = rig_document(body, gyro={}, attitude_sensor={}, relative_attitude=sensor or {})
    control = {"estimator": "none", "law": "tracking", "observer": observer}
    return fly(
        rig, truth={"target": target}, control=control, command=[ARM, *commands], duration_s=duration_s
    )


@pytest.mark.parametrize("seed", [0, 5, 2026])
def test_the_built_in_passes_on_any_seed(seed):
    assert simulate("hubble", {"seed": seed}, keep=[]).summary["passed"]


@pytest.mark.parametrize(
    "broken",
    [{"control.observer.beta": 1.0}, {"truth.target.orbit_period_s": 5760}, {"control.gains.kd": 20}],
)
def test_the_built_in_fails_when_broken(broken):
    assert not simulate("hubble", broken, keep=[]).summary["passed"]


def test_leakage_acts_only_above_the_bound_on_momentum():
    free, leaking = (
        simulate("hubble", CLEAN | {"control.observer.max_momentum_nms": bound}, keep=[])
        for bound in (250, 200)
    )
    assert free.summary["final_error_deg"] < 0.01 < 1 < leaking.summary["final_error_deg"]


def test_a_slow_late_askew_sensor_leaves_no_lag():
    run = chase([at(2, "match")], {"mount_quat": ASKEW, "rate_hz": 20, "delay_ms": 70})
    assert answers(run, "match")[-1][0] == "done"
    assert run.summary["final_error_deg"] < 0.002


def test_a_target_of_unknown_inertia_is_followed_closely():
    assert 0.002 < chase([at(2, "match")], observer={}).summary["final_error_deg"] < 0.1


def test_the_estimate_coasts_on_its_model_and_match_ends_when_it_is_too_old():
    hidden = at(20, "inject", fault="dropout", device="relative_attitude0")
    run = chase([at(2, "match"), hidden], duration_s=30)
    assert angle_rad(run["observer"]["quat"][2900], run["truth/target"]["quat"][2900]) < 1e-4
    assert [e.t_s for e in run.events if e.name == "guidance_ended"] == pytest.approx([23], abs=0.05)
    assert run.summary["final_mode"] == "armed"


def test_a_reading_of_nan_poisons_nothing():
    run = chase([at(2, "match"), at(20, "inject", fault="nan", device="relative_attitude0")])
    assert faults(run) == [("non_finite_reading", "warn")]
    assert run.summary["final_error_deg"] < 0.002


def test_match_stops_short_of_the_tilt_limit():
    run = chase(
        [at(0.1, "match")], target={"rate_deg_s": [2, 0, 0]}, body={"tilt_stop_deg": 30}, duration_s=25
    )
    assert ["tilt limit" in e.text for e in run.events if e.name == "guidance_ended"] == [True]
    assert faults(run) == []
    assert np.degrees(run["state"]["tilt_rad"].max()) < 27


def test_match_is_refused_without_a_recent_reading():
    blind = at(0, "inject", fault="dropout", device="relative_attitude0")
    run = chase([blind, at(5, "match")], duration_s=6)
    assert answers(run, "match") == [("rejected", "relative_attitude0 has not seen the target for 5 s")]


def test_gains_that_the_sample_rate_cannot_bear_are_refused():
    with pytest.raises(InputError, match="keep k under 2 "):
        chase(sensor={"rate_hz": 1}, observer={"k": 5})


@pytest.mark.parametrize("command", ["track", "match"])
def test_with_both_sensors_the_verdict_is_on_what_was_commanded(command):
    rig = rig_document(gyro={}, attitude_sensor={}, relative_attitude={}, line_of_sight={})
    truth = {"target": {"quat": [0, 0, 0.2, 0.98]}, "line_of_sight": {"azimuth_deg": -20}}
    run = fly(rig, truth=truth, control={"law": "pid"}, command=[ARM, at(0.1, command)], duration_s=15)
    assert run.summary["final_error_deg"] < 0.01
