import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import experiments
from tests.support import ARM

POINT = {"at_s": 0, "name": "point", "quat": [0, 0, 0, 1]}
QUICK = {"rig.rate_hz": 1, "duration_s": 2500}


def turned(*turn_rad):
    return Rotation.from_rotvec(turn_rad).as_quat().tolist()


@pytest.mark.parametrize("name", ["4-to-6", "7", "8"])
def test_the_reports_examples_are_reproduced(name):
    (experiment,) = experiments.find(f"global-analysis/example-{name}")
    rows = experiments.perform(experiment).result.rows
    assert len(rows) >= 5
    assert [row for row in rows if not row.met] == []


@pytest.mark.parametrize(("changes", "passed"), [({"seed": 8}, True), ({"control.gains.k2": 0.028}, False)])
def test_the_built_in_scenario_tells_a_good_law_from_a_detuned_one(changes, passed):
    assert simulate("eigenaxis", changes, keep=[]).summary["passed"] == passed


@pytest.mark.parametrize("law", ["eigenaxis", "euler_vector", "one_vector", "two_vectors", "three_mode"])
def test_default_gains_turn_a_small_table_without_saturating(law):
    changes = {
        "control.law": law,
        "truth": {"quat": turned(0, 0, 2)},
        "command": [ARM, POINT],
        "duration_s": 60,
    }
    run = simulate("slew", changes | {"require": {"final_error_deg": 1.0}}, keep=["state"])
    assert run.summary["failures"] == []
    assert not run["state"]["saturated"].any()


def test_gimbal_angles_point_the_observatory_with_a_star_out_of_range():
    changes = {"control": {"law": "gimbal_angles"}, "truth.quat": turned(0.2, 0.1, -0.2)}
    run = simulate("eigenaxis", QUICK | changes | {"rig.gimballed_tracker.1.outer_range_deg": 10})
    assert set(run["law/gimbal_angles"]["stars"]) == {2}
    assert run.summary["final_error_deg"] < 0.02


@pytest.mark.parametrize(
    ("scenario", "changes", "reason"),
    [
        ("slew", {}, "two gimballed trackers"),
        (
            "eigenaxis",
            {"rig.gimballed_tracker": [{"star_lab": [1, 0, 0]}] * 2, "control.gains.form": "inner"},
            "three",
        ),
    ],
)
def test_too_few_trackers_are_refused(scenario, changes, reason):
    with pytest.raises(InputError, match=reason):
        simulate(scenario, {"control.law": "gimbal_angles"} | changes)


def test_the_filter_on_gimballed_trackers_starts_anywhere_and_knows_its_error():
    for seed in range(3):
        start = Rotation.random(rng=seed).as_quat().tolist()
        run = simulate("eigenaxis", {"seed": seed, "truth.quat": start, "duration_s": 20, "command": []})
        assert run["error"]["estimate_rad"][-1] < 3e-5
        assert 0.5 < np.nanmean(run["residual"]["normalised_square"][20:]) / 2 < 1.5


def modes(run):
    each = run["law/three_mode"]["mode"]
    each = each[each > 0]
    return [each[0], *each[1:][np.diff(each) != 0]]


@pytest.mark.parametrize(
    ("error_rad", "rate_rad_s", "expected"),
    [(2.0, 0.0, [1]), (math.pi, 0.0, [3, 1]), (3.1, 0.002, [2, 3, 1]), (1.0, 0.0029, [2, 1])],
)
def test_three_mode_takes_each_mode_once_and_arrives(error_rad, rate_rad_s, expected):
    truth = {"quat": turned(0, error_rad, 0), "rate_rad_s": [0, rate_rad_s, 0]}
    truth["wheel_speed_rad_s"] = [0, -1110 * rate_rad_s / 0.04, 0]
    run = simulate("eigenaxis", QUICK | {"control.law": "three_mode", "truth": truth})
    assert modes(run) == expected
    assert run.summary["final_error_deg"] < 0.01
    assert not run["state"]["saturated"].any()


def test_three_mode_starts_over_when_a_new_target_is_half_a_turn_away():
    about_face = POINT | {"at_s": 100, "quat": [1, 0, 0, 0]}
    changes = {"control.law": "three_mode", "truth": {}, "command": [ARM, POINT, about_face]}
    run = simulate("eigenaxis", QUICK | changes)
    assert modes(run) == [1, 3, 1]
    assert run.summary["final_error_deg"] < 0.01
