import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce._continuous import BareLaw, Body
from airbearing.tools.studies.reproduce._continuous import fly as fly_continuously
from tests.support import ARM, ASKEW, INERTIA, answers, at, faults, fly, rig_document, scenario_of, wheels

LAWS = ["tracking", "classical", "adaptive3", "adaptive6", "adaptive9", "los", "los_vsc"]
THETA = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
SWAYING = """
import math
def sway(t_s):
    return {"acceleration_deg_s2": [3 * f * f * math.cos(f * t_s) for f in (0.5, 0.7, 0.9)]}
"""


def sway(tmp_path, control, truth, rig=None, more=(), duration_s=60):
    (tmp_path / "sway.py").write_text(SWAYING)
    script = [ARM, at(0, "trajectory", file="sway.py:sway", duration_s=duration_s), *more]
    control = {"estimator": "none"} | control
    return fly(rig, tmp_path, truth=truth, control=control, command=script, duration_s=duration_s)


def coning(t_s):
    axis, rate_rad_s = np.array([0.6, 0.0, 0.8]), 0.3 + 0.2 * np.sin(t_s)
    attitude = Rotation.from_rotvec(axis * (0.3 * t_s - 0.2 * np.cos(t_s)))
    return attitude.as_quat(), axis * rate_rad_s, axis * 0.2 * np.cos(t_s)


@pytest.mark.parametrize("law", ["tracking", "adaptive6", "adaptive9"])
def test_the_lyapunov_function_falls_at_the_rate_that_the_proof_gives(law):
    kp, kd, lam, gamma, gamma_p, t_s = 3.0, 2.0, 0.7, 0.5, 0.8, np.linspace(0, 3, 1501)
    adaptive = {"kp": kp, "gamma": gamma, "gamma_p": gamma_p, "measure_momentum": False}
    gains = {"kd": kd, "lambda_per_s": lam} | ({} if law == "tracking" else adaptive)
    scenario = scenario_of(control={"law": law, "gains": gains})
    inertia = scenario.rig.inertia_less_wheels_kg_m2 * (1.0 if law == "tracking" else 1.2)
    body = Body(inertia, ASKEW, (0.2, -0.1, 0.3), (0.3, 0.5, -0.4))
    learned = [] if law == "tracking" else ["inertia_kg_m2", "momentum_lab_nms"]
    motion = fly_continuously(BareLaw(scenario), body, t_s, coning, learned)

    wanted, wanted_rad_s, _ = map(np.array, zip(*map(coning, t_s), strict=True))
    turn = Rotation.from_quat(wanted).inv() * motion.attitude
    error, eta = np.hsplit(turn.as_quat(canonical=True), [3])
    s = motion.rate_rad_s - turn.inv().apply(wanted_rad_s) + lam * error
    level, loss = np.sum(s @ inertia * s, axis=1) / 2, kd * np.sum(s**2, axis=1)
    if law != "tracking":
        level += 2 * (kp - lam * kd) * (1 - eta[:, 0])
        level += np.sum((motion.learned[:, :6] - inertia[THETA]) ** 2, axis=1) / (2 * gamma)
        loss += lam * (kp - lam * kd) * np.sum(error**2, axis=1)
    if law == "adaptive9":
        total_lab_nms = Rotation.from_quat(ASKEW).apply(inertia @ body.rate_rad_s + body.stored_nms)
        level += np.sum((motion.learned[:, 6:] - total_lab_nms) ** 2, axis=1) / (2 * gamma_p)
    assert np.gradient(level, t_s)[1:-1] == pytest.approx(-loss[1:-1], abs=1e-3 * loss.max())


@pytest.mark.parametrize("law", LAWS)
def test_each_law_takes_a_large_step_untuned_within_the_rate_limit(law):
    rig = rig_document(
        limits={"rate_deg_s": 30}, gyro={"preset": "ln200"}, attitude_sensor={"noise_deg": 0.01}
    )
    run = fly(rig, control={"law": law}, command=[ARM, at(0, "point", quat=ASKEW)], duration_s=25)
    boresight = Rotation.from_quat(run["truth"]["quat"][-1]).apply([1, 0, 0])
    assert faults(run) == []
    assert boresight == pytest.approx(Rotation.from_quat(ASKEW).apply([1, 0, 0]), abs=2e-3)
    assert law.startswith("los") or run.summary["final_error_deg"] < 0.1


@pytest.mark.parametrize("law", LAWS)
def test_each_law_turns_a_thruster_table_untuned_or_says_why_not(law):
    changes = {"rig": "thruster-table", "truth": {}, "control.law": law, "require": {}}
    if law == "adaptive9":
        with pytest.raises(InputError, match="only with wheels or CMGs; use adaptive6"):
            simulate("slew", changes)
        return
    run = simulate("slew", changes | {"command": [ARM, at(0, "slew", yaw_deg=60, pitch_deg=10)]})
    assert faults(run) == []
    assert run.summary["final_error_deg"] < (3 if law.startswith("los") else 0.2)


def test_estimates_stay_physical_when_a_disturbance_misleads_them(tmp_path):
    control = {"law": "adaptive6", "gains": {"gamma": 2e4}}
    truth = {"sawtooth": {"torque_nm": [0.3, -0.3, 0.2], "period_s": 9}}
    estimates = sway(tmp_path, control, truth)["law/adaptive6"]["inertia_kg_m2"][1:]
    moments = np.linalg.eigvalsh(estimates[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    slack = (moments[:, 0] + moments[:, 1]) / moments[:, 2] - 1
    assert moments.min() > 0.25 * 2.3
    assert moments.max() < 4 * 3.4
    assert -4.1e-4 < slack.min() < 0.01


def test_nothing_is_learned_while_the_actuators_saturate(tmp_path):
    rig = rig_document(wheel=wheels(max_torque_nm=0.002))
    run = sway(tmp_path, {"law": "adaptive6", "gains": {"kp": 5, "kd": 5}}, {}, rig, duration_s=2)
    assert run["state"]["saturated"][:50].all()
    assert np.ptp(run["law/adaptive6"]["inertia_kg_m2"][:50], axis=0).max() == 0


def test_default_gains_learn_an_inertia(tmp_path):
    rig, true = rig_document(), 1.4 * np.array(INERTIA) + [[0, 0.2, 0], [0.2, 0, 0], [0, 0, 0]]
    run = sway(tmp_path, {"law": "adaptive6"}, {"inertia_kg_m2": true.tolist()}, rig, duration_s=200)
    assert run["law/adaptive6"]["inertia_kg_m2"][-1] == pytest.approx(true[THETA], rel=0.1, abs=0.03)


def test_switching_among_the_laws_in_motion_brings_no_jump_and_no_old_estimate(tmp_path):
    smooth = [law for law in LAWS if law != "los_vsc"]
    switches = [at(10 + index, "law", law=law) for index, law in enumerate([*smooth, "adaptive9"])]
    run = sway(
        tmp_path, {"law": "adaptive9"}, {"wheel_speed_rpm": [900, 0, -500, 0]}, more=switches, duration_s=18
    )
    assert [status for status, _ in answers(run, "law")].count("done") == len(switches)
    assert np.abs(np.diff(run["state"]["torque_nm"][900:1790], axis=0)).max() < 0.005

    back = [at(30, "law", law="pid"), at(31, "law", law="adaptive6")]
    heavy = {"inertia_kg_m2": (1.5 * np.array(INERTIA)).tolist()}
    values = sway(tmp_path, {"law": "adaptive6"}, heavy, more=back, duration_s=32)["law/adaptive6"]
    before, after = (values["inertia_kg_m2"][values["t_s"] <= t_s][-1, 2] for t_s in (30.5, 31.0))
    assert before > 3.6
    assert after == pytest.approx(3.3, abs=0.02)


@pytest.mark.parametrize("seed", [0, 3, 2026])
def test_the_built_in_passes_on_any_seed(seed):
    assert simulate("adaptive-tracking", {"seed": seed}, keep=[]).summary["passed"]


@pytest.mark.parametrize("broken", [{"control.gains.gamma": 0}, {"control.gains.inertia_factor": 1.2}])
def test_the_built_in_fails_without_learning(broken):
    assert not simulate("adaptive-tracking", broken, keep=[]).summary["passed"]
