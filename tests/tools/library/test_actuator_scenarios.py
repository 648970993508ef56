import numpy as np
import pytest

from airbearing.tools.check.kinds import cmg, thruster
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import experiments
from tests.actuators import cmg_rig
from tests.support import ARM, answers, at, rig_of


@pytest.mark.parametrize("name", ["cmg-slew", "cmg-singular-slew", "momentum-dump"])
def test_built_in_passes(name):
    summary = simulate(name, {"seed": 77}, keep=[]).summary
    assert summary["passed"], summary


@pytest.mark.parametrize("steering", ["exact", "variable_speed"])
def test_any_steering_law_can_spin_up_and_slew(steering):
    assert simulate("cmg-slew", {"control.cmgs.steering": steering}, keep=[]).summary["passed"]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("cmg-slew", {"command.1.speed_rpm": 1500}),
        ("cmg-slew", {"control.gains": {"p": 300}}),
        ("cmg-singular-slew", {"command.1.blank_below": 0}),
        ("cmg-singular-slew", {"command.1.peak": 0.9}),
        ("cmg-singular-slew", {"control.gains": {"kp": 0, "kd": 1, "ki": 0}}),
        ("momentum-dump", {"control.dump.start_nms": 10}),
    ],
)
def test_built_in_misses_when_broken(name, changes):
    assert not simulate(name, changes, keep=[]).summary["passed"]


@pytest.mark.parametrize("name", ["cmg-singularities", "cmg-singular-slew"])
def test_the_relay_paper_is_reproduced(name):
    (experiment,) = experiments.find(f"relay-testbed/{name}")
    assert [row for row in experiments.perform(experiment).result.rows if not row.met] == []


@pytest.mark.parametrize(
    ("angle_deg", "branch", "crosses"),
    [(-10, -1, True), (-6, 1, False), (2, 1, True), (0.2, 1, False), (0, 1, False)],
)
def test_the_feedforward_slew_goes_either_way_and_any_distance(angle_deg, branch, crosses):
    changes = {
        "command.1.angle_deg": angle_deg,
        "truth.cmg.gimbal_angle_deg": [30 * branch, -90 * branch, 30 * branch],
    }
    run = simulate("cmg-singular-slew", changes)
    assert np.degrees(2 * np.arcsin(run["truth"]["quat"][-1, 2])) == pytest.approx(angle_deg, abs=0.05)
    assert run["cmgs"]["blanked"].any() == crosses
    assert answers(run, "cmg_slew")[-1][0] == "done"


@pytest.mark.parametrize("abort_s", [7, 8.5, 11, 16.5])
def test_the_feedforward_slew_can_be_abandoned_anywhere(abort_s):
    commands = [ARM, at(5, "cmg_slew", angle_deg=10), at(abort_s, "hold")]
    run = simulate("cmg-singular-slew", {"command": commands, "duration_s": 70})
    assert run.summary["final_error_deg"] < 0.02


@pytest.mark.parametrize(
    ("truth", "cause"), [({"speed_rpm": 0}, "spin_up"), ({"gimbal_angle_deg": [0, 0, 0]}, "not near")]
)
def test_the_feedforward_slew_is_refused_from_the_wrong_state(truth, cause):
    run = simulate("cmg-singular-slew", {"truth.cmg": truth, "duration_s": 6})
    ((status, reason),) = answers(run, "cmg_slew")
    assert status == "rejected" and cause in reason


def test_check_gives_the_known_figures_of_the_four_unit_pyramid():
    facts = cmg.describe(rig_of(cmg_rig()))
    cosine, sine = 1 / np.sqrt(3), np.sqrt(2 / 3)
    assert facts["momentum_envelope_nms"] == pytest.approx(
        [2 + 2 * cosine, 2 + 2 * cosine, 4 * sine], abs=1e-3
    )
    assert facts["parked_torque_envelope_nm"] == pytest.approx([2 * cosine, 2 * cosine, 4 * sine], abs=1e-3)
    assert facts["singularity_free_radius_nms"] == pytest.approx(0, abs=1e-3)
    assert facts["radius_free_of_impassable_singularities_nms"] == pytest.approx(2 * cosine, abs=5e-3)


def test_check_gives_the_thrusters_reach():
    rig = load_scenario("momentum-dump", {"rig.thruster.5.max_pulse_ms": 5}).rig
    facts = thruster.describe(rig)
    assert facts["most_negative_torque_nm"] == pytest.approx([-0.3, -0.3, -0.15])
    assert facts["least_impulse_nms"] == pytest.approx(0.3 * 0.003)
