import csv
import json
import shlex

import numpy as np
import pytest

from airbearing.core.tables import Key, parse
from airbearing.sim_hw.truth import Truth, true_rig
from airbearing.tools.library.index import built_ins
from airbearing.tools.run.scenario import changes_from, load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.montecarlo.as_built import draw
from airbearing.tools.studies.montecarlo.conduct import conduct
from airbearing.tools.studies.montecarlo.crew import local_crew
from tests.support import ASKEW, angle_rad, rig_document, scenario_of


def built(scenario, changes):
    truth = scenario.changed(changes).truth
    return true_rig(scenario.rig, parse(Truth, {"rig": truth["rig"]}), Key())


@pytest.mark.parametrize("rig", built_ins("rig"))
def test_every_built_in_rig_can_be_drawn(rig):
    scenario = load_scenario("nudge", {"rig": rig})
    for seed in range(5):
        true = built(scenario, draw(scenario, np.random.default_rng(seed)).changes)
        ratios = np.linalg.eigvalsh(true.body.inertia_kg_m2) / np.linalg.eigvalsh(
            scenario.rig.body.inertia_kg_m2
        )
        assert 0 < np.abs(ratios - 1).max() <= 0.2


def test_the_sizes_are_those_documented_and_come_on_top_of_the_truth():
    rod = {"inertia_kg_m2": [[0.02, 0, 0], [0, 3, 0], [0, 0, 3]]}
    sensors = [{"noise_rad": 1e-3, "delay_s": 0.01}, {"mount_sigma_deg": 0.5}]
    rig = rig_document(rod, gyro={}, attitude_sensor=sensors)
    scenario = scenario_of(rig, truth={"rig": {"attitude_sensor": {"mount_quat": ASKEW}}})
    rows = []
    for seed in range(150):
        sizes, changes = draw(scenario, np.random.default_rng(seed))
        first, second = built(scenario, changes).devices["attitude_sensor"]
        mounts_deg = [np.degrees(angle_rad(ASKEW, sensor.mount_quat)) for sensor in (first, second)]
        assert sizes["attitude_sensor0 mount (deg)"] == pytest.approx(mounts_deg[0])
        assert second.noise_rad == (0, 0, 0)
        gap_s = changes["command"][-1]["duration_s"] if "command" in changes else 0
        rows.append([*mounts_deg, first.noise_rad[0] / 1e-3, first.delay_s - 0.01, gap_s])
    assert np.max(rows, axis=0) == pytest.approx([2, 0.5, 10, 0.04, 1.5], rel=0.05)
    assert np.count_nonzero(np.array(rows)[:, -1]) == pytest.approx(75, abs=18)


def test_a_study_names_what_it_fears_tallies_its_faults_and_can_be_rerun(tmp_path):
    (tmp_path / "s.toml").write_text(
        'format = 1\nrig = "thruster-table"\nduration_s = 1\ncontrol.estimator = "none"\n'
        'command = [{ at_s = 0.1, name = "inject", fault = "nan", device = "gyro0" }]\n'
        'require.channel = [{ name = "/error", field = "estimate_deg", statistic = "max", at_most = 1 }]'
    )
    with local_crew(1) as crew:
        changes = {"montecarlo.as_built": True, "montecarlo.runs": 40}
        summary = conduct(str(tmp_path / "s.toml"), changes, crew, tmp_path / "out")
    assert summary["feared"] == "mocap mount (deg)"
    assert summary["faults"]["non_finite_reading"] == {"runs": 40, "failed": summary["counts"]["failed"]}
    assert json.loads((tmp_path / "out/summary.json").read_text())["faults"] == summary["faults"]
    rows = list(csv.DictReader((tmp_path / "out/runs.csv").open()))
    row = max(rows, key=lambda row: float(row["gap in the attitude sensor (s)"]))
    words = shlex.split(row["command"])
    again = simulate(words[2], changes_from(words[9::2], seed=int(words[7]))).summary
    assert [float(row[each["name"]]) for each in again["requirements"][:1]] == [
        again["requirements"][0]["value"]
    ]
