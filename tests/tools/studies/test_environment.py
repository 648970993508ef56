"""Stepping a run and learning on it, with the manual's examples."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from airbearing import InputError, Log, Policy, RunError, Simulation, simulate
from airbearing.gym import Env
from tests.docs.pages import write_examples
from tests.support import ARM, at

SHORT = {"duration_s": 8, "require": {}}


@pytest.fixture
def examples(tmp_path, monkeypatch):
    write_examples("notebooks.md", tmp_path)
    monkeypatch.chdir(tmp_path)


def test_the_manual_steps_a_run(examples):
    names = runpy.run_path("stepping.py")
    result = names["result"]
    assert result.summary["passed"] and result.summary["final_error_deg"] < 0.5
    assert names["fastest_rad_s"] == np.abs(result["truth"]["rate_rad_s"][:, 2]).max() > 0.05


def test_a_stepped_run_is_the_same_run():
    run = Simulation("slew", SHORT)
    while run.step(0.37):
        pass
    assert np.array_equal(run.finish()["truth"]["quat"], simulate("slew", SHORT)["truth"]["quat"])


def test_a_refused_command_raises():
    run = Simulation("slew", {"command": []})
    with pytest.raises(RunError, match="not armed"):
        run.send("slew", yaw_deg=3)
    with pytest.raises(InputError, match="yaw"):
        run.send("slew", yaw=3)


def test_a_table_has_what_export_writes(cli, tmp_path):
    import pandas

    cli("run", "slew", "--fast", "--link", "direct", "--duration", 1, "--set", "require={}", "--out", "run")
    cli("export", "run", "--channel", "gyro", "--out", "gyro.csv")
    written, table = (
        pandas.read_csv(tmp_path / "gyro.csv", index_col="t_s"),
        Log(tmp_path / "run").table("gyro"),
    )
    assert list(table) == list(written) and np.allclose(table.astype(float), written)


@pytest.mark.filterwarnings("error", "ignore:.*render modes")
@pytest.mark.parametrize(
    ("scenario", "actions"), [("slew", "torque"), ("slew", "actuators"), ("serial-thrusters", "actuators")]
)
def test_gymnasium_accepts_it(scenario, actions):
    check_env(Env(scenario, actions=actions))


@pytest.mark.parametrize(("actions", "ticks"), [("torque", 1), ("actuators", 7)])
def test_a_policy_flies_as_it_stepped(actions, ticks):
    seen = []

    class Mine(Policy):
        ACTIONS, TICKS = actions, ticks

        def act(self, observation):
            seen.append(observation)
            return -observation[: env.action_space.shape[0]]

    changes = SHORT | {"command": [ARM, at(2, "point", yaw_deg=3)], "duration_s": 4}
    env = Env("slew", changes, actions=actions, ticks=ticks, reward=lambda state, truth, action: state.t_s)
    (observation, _), over = env.reset(seed=1), False
    while not over:
        observation, reward, ended, over, _ = env.step(Mine.act(None, observation))
        assert not ended
    stepped, seen[:] = np.array(seen), []
    seed = env._study.planned(int(np.random.default_rng(1).integers(2**62))).seed
    simulate("slew", changes | {"seed": seed, "control.law": Mine, "control.gains": {}})
    assert reward == 4 and np.array_equal(stepped, seen[: len(stepped)])


def test_a_bad_action_ends_the_episode():
    env = Env("slew")
    env.reset(seed=0)
    _, _, ended, _, info = env.step([np.nan, 0, 0])
    assert ended and "the action must be 3 finite numbers" in info["faults"][0]


def test_the_manuals_policy_beats_doing_nothing_tenfold(examples):
    names = runpy.run_path("train.py")
    env, score = names["env"], names["score"]
    assert env.reset(seed=1)[1]["drawn"] != env.reset(seed=2)[1]["drawn"]
    learnt, idle = (
        np.mean([score(w, seed) for seed in range(100, 105)]) for w in (names["mean"], np.zeros(2))
    )
    law = {"control.law": f"{Path.cwd()}/learnt.py:Learnt", "control.gains": {}}
    summary = simulate("slew", names["TASK"] | law).summary
    print(learnt, idle, summary["final_error_deg"])
    assert learnt > 10 * idle and summary["passed"] and summary["final_error_deg"] < 2
