import csv
import json
import shlex
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.tools.run.assembly import build_simulator
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.montecarlo import statistics
from airbearing.tools.studies.montecarlo.conduct import conduct
from airbearing.tools.studies.montecarlo.crew import cluster_crew, local_crew
from airbearing.tools.studies.montecarlo.journal import Journal, Outcome
from airbearing.tools.studies.montecarlo.study import Study
from tests.processes import start, wait_for

LAW = """
import os, time
from airbearing.flight.law import Law
from airbearing.core.tables import Table
from {helper} import DAMPING

class Mine(Law):
    class Gains(Table):
        kp: float = 1.0
        trouble: str = ""

    def reset(self, state):
        print("noise on standard output")
        if self.gains.trouble == "die":
            os.abort()
        if self.gains.trouble == "=1+1" and not os.path.exists(__file__ + ".once"):
            open(__file__ + ".once", "w").close()
            os.kill(os.getpid(), 9)
        if self.gains.trouble == "raise":
            raise ValueError("<b>no</b>")
        time.sleep(3600 if self.gains.trouble == "hang" else 0.03)

    def torque(self, state):
        return -0.5 * self.gains.kp * state.error_quat[:3] - DAMPING * state.rate_rad_s
"""
SCENARIO = """format = 1
rig = "cubesat"
duration_s = 4
command = [{ at_s = 0, name = "arm" }]
control = { law = "my law.py:Mine" }
require = { final_error_deg = 0.6 }
[[montecarlo.disperse]]
key = "truth.external_torque_nm"
distribution = "uniform"
low = [0, 0, 0]
high = [0, 0, 0.005]
[[montecarlo.disperse]]
key = "rig.wheel.lag_ms"
distribution = "normal"
sigma = 1
"""


@pytest.fixture
def scenario(tmp_path):
    folder, helper = tmp_path / "my files", f"damping_{abs(hash(tmp_path))}"
    folder.mkdir()
    (folder / "my law.py").write_text(LAW.format(helper=helper))
    (folder / f"{helper}.py").write_text("DAMPING = 0.3")
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder / "scenario.toml"


def table(folder):
    with (folder / "runs.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def journal_lines(folder):
    return sorted((folder / "journal.jsonl").read_bytes().splitlines())


def draws(key, count=400, **dispersion):
    study = Study(load_scenario("slew", {"montecarlo.disperse": [{"key": key} | dispersion]}))
    drawn = [study.planned(run).drawn for run in range(count)]
    return {name: np.array([each[name] for each in drawn]) for name in drawn[0]}


def test_each_wheel_gets_its_own_draw_about_its_value_in_the_keys_unit():
    speeds = list(draws("rig.wheel.max_speed_rpm", distribution="normal", sigma=50).values())
    assert len(speeds) == 4 and abs(np.corrcoef(speeds)[0, 1]) < 0.2
    assert stats.kstest(np.ravel(speeds), "norm", (6000, 50)).pvalue > 0.01


def test_distributions_have_their_shapes():
    (inertias,) = draws(
        "truth.inertia_kg_m2", distribution="uniform", low=0.9, high=1.1, relative=True
    ).values()
    assert np.array_equal(inertias, inertias.transpose(0, 2, 1))
    assert stats.kstest(inertias[:, 2, 2], "uniform", (0.135, 0.03)).pvalue > 0.01
    (gains,) = draws("control.gains.k1", distribution="log_uniform", low=0.1, high=10).values()
    assert stats.kstest(gains, "loguniform", (0.1, 10)).pvalue > 0.01
    (rates,) = draws("truth.rate_deg_s", distribution="ball", radius=2).values()
    assert stats.kstest((np.linalg.norm(rates - [3, -2, 7], axis=1) / 2) ** 3, "uniform").pvalue > 0.01
    (quats,) = draws("control.mekf.start_quat", distribution="rotation").values()
    assert (
        stats.ks_2samp(Rotation.from_quat(quats).magnitude(), Rotation.random(999, rng=0).magnitude()).pvalue
        > 0.01
    )


def test_a_draw_for_each_true_device_reaches_that_device_alone():
    both = [
        {"key": f"truth.rig.wheel.{key}", "distribution": "uniform", "low": 0.01, "high": 0.02}
        for key in ("lag_s", "max_torque_nm")
    ]
    study = Study(load_scenario("slew", {"montecarlo.disperse": both}))
    drawn = study.planned(0).drawn
    wheels = build_simulator(study.scenario.changed(drawn)).world.rig.devices["wheel"]
    assert [wheel.lag_s for wheel in wheels] + [wheel.max_torque_nm for wheel in wheels] == list(
        drawn.values()
    )


@pytest.mark.parametrize(
    ("dispersion", "reason"),
    [
        ({"key": "truth.rat_deg_s", "distribution": "ball", "radius": 1}, "did you mean 'rate_deg_s'"),
        ({"key": "truth.rate_deg_s", "distribution": "normal"}, "needs sigma"),
        ({"key": "truth.rate_deg_s", "distribution": "normal", "sigma": [1, 1]}, "do not match"),
        ({"key": "truth.rate_deg_s", "distribution": "uniform", "low": 2, "high": 1}, "low is above high"),
        ({"key": "control.law", "distribution": "normal", "sigma": 1}, "does not suit"),
        ({"key": "truth.step_s", "distribution": "normal", "sigma": 1}, "no value to scatter about"),
        ({"key": "seed", "distribution": "choice", "values": [1]}, "cannot be dispersed"),
    ],
)
def test_a_bad_dispersion_is_refused_before_any_run(dispersion, reason):
    with pytest.raises(InputError, match=reason):
        Study(load_scenario("slew", {"montecarlo.disperse": [dispersion]}))


@pytest.mark.parametrize(("passed", "runs"), [(0, 10), (93, 100), (59, 59)])
def test_the_interval_is_clopper_and_pearsons(passed, runs):
    assert statistics.pass_interval(passed, runs) == pytest.approx(
        stats.binomtest(passed, runs).proportion_ci()
    )


def test_an_input_that_fails_at_both_ends_is_found_among_bystanders():
    inputs = dict(zip("abcdef", np.random.default_rng(0).normal(size=(6, 300)), strict=True))
    found = statistics.drivers(inputs, np.abs(inputs["d"]) > 1.2, np.abs(inputs["d"]))
    assert [driver.input for driver in found if driver.significant] == ["d"]


def test_a_journal_cut_at_any_byte_keeps_its_whole_lines(tmp_path):
    outcomes = [Outcome(run=run, seed=run, drawn={"é": [run]}) for run in range(2)]
    with Journal(tmp_path, "study") as journal:
        for outcome in outcomes:
            journal.add(outcome)
        with pytest.raises(InputError, match="still running"):
            Journal(tmp_path, "study")
    with pytest.raises(InputError, match="another study"):
        Journal(tmp_path, "other")
    whole = (tmp_path / "journal.jsonl").read_bytes()
    for length in range(len(whole)):
        (tmp_path / "journal.jsonl").write_bytes(whole[:length])
        with Journal(tmp_path, "study") as journal:
            missing = [outcome for outcome in outcomes if outcome.run not in journal]
            assert len(missing) == min(2, 3 - whole[:length].count(b"\n"))
            for outcome in missing:
                journal.add(outcome)
            assert list(journal.read(2)) == outcomes


def test_a_killed_study_resumes_finds_its_driver_and_reruns_its_worst_case(cli, scenario, tmp_path):
    words = ["montecarlo", str(scenario), "--runs", "30", "--json"]
    first = start(tmp_path, *words)
    wait_for(
        lambda: any(path.read_bytes().count(b"\n") > 3 for path in tmp_path.glob("runs/*/journal.jsonl"))
    )
    first.send_signal(signal.SIGKILL)
    # The workers share its standard error, so this returns only once they have gone too.
    first.communicate(timeout=60)

    done = cli(*words, status=1)
    summary, (folder,) = json.loads(done.stdout), (tmp_path / "runs").iterdir()
    assert "Resuming" in done.stderr and len(journal_lines(folder)) == 31
    assert [int(row["run"]) for row in table(folder)] == list(range(30))
    assert summary["counts"]["failed"] == sum(float(row["final_error_deg"]) > 0.6 for row in table(folder))
    assert summary["drivers"][0]["input"].startswith("truth.external_torque_nm")
    assert summary["drivers"][0]["significant"]
    again = json.loads(cli(*shlex.split(summary["worst"]["command"])[1:], "--json", status=1).stdout)
    assert again["final_error_deg"] == summary["figures"]["final_error_deg"]["p100"]


def test_runs_that_crash_are_counted_but_one_killed_once_is_flown_again(scenario, tmp_path):
    troubles = {
        "": "passed",
        "die": "crashed",
        "hang": "crashed",
        "raise": "failed",
        7: "crashed",
        "=1+1": "passed",
    }
    choice = {"key": "control.gains.trouble", "distribution": "choice", "values": list(troubles)}
    changes = {"montecarlo.disperse": [choice], "montecarlo.runs": 6}
    study = Study(load_scenario(scenario, changes))

    def has_each_once(seed):
        study.scenario = replace(study.scenario, seed=seed)
        return len({study.planned(run).drawn["control.gains.trouble"] for run in range(6)}) == 6

    changes["seed"] = next(filter(has_each_once, range(9999)))
    with local_crew(2) as crew:
        summary = conduct(str(scenario), changes, crew, tmp_path / "out", timeout_s=20)
    rows = {row["control.gains.trouble"]: row for row in table(tmp_path / "out")}
    assert {name.lstrip("'"): row["verdict"] for name, row in rows.items()} == {
        str(k): v for k, v in troubles.items()
    }
    assert summary["counts"] == {"passed": 2, "failed": 1, "crashed": 3}
    assert "Abort" in rows["die"]["reason"] and "within 20 s" in rows["hang"]["reason"] and "'=1+1" in rows
    assert "&lt;b&gt;no" in Path(summary["report"]).read_text()


def test_a_cluster_that_lacks_the_law_and_loses_a_worker_gives_the_same_results(scenario, tmp_path):
    changes = {"montecarlo.runs": 24}
    with local_crew(1) as crew:
        conduct(str(scenario), changes, crew, tmp_path / "here")

    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, processes=False, protocol="tcp"
        ) as cluster,
        Client(cluster) as client,
    ):
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            with cluster_crew(cluster.scheduler_address) as crew:
                fly = crew.fly

                def with_mishaps(*arguments):
                    shutil.rmtree(scenario.parent)
                    for count, outcome in enumerate(fly(*arguments)):
                        if count == 2:
                            workers[0].kill()
                        yield outcome

                crew.fly = with_mishaps
                conduct(str(scenario), changes, crew, tmp_path / "there")
            assert len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert journal_lines(tmp_path / "there") == journal_lines(tmp_path / "here")
