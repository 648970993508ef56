"""Laws that run apart from the tick: in memory, in a process of their own, and in C."""

import json
import subprocess

import numpy as np
import pytest

from airbearing import Commands, InputError, Law, Log, Table, simulate
from airbearing.core.sockets import free_endpoint
from tests.docs.pages import write_examples
from tests.support import ARM, at, rig_document, scenario_of

SCENARIO = """
format = 1
rig = "cubesat"
duration_s = 3
control = { law = "slow.py:Slow", apart = { rate_hz = 10 }, hung_after_s = 1 }
command = [{ at_s = 0, name = "arm" }, { at_s = 0, name = "point", yaw_deg = 40 }]
"""
LAW = """import time
from airbearing import Law
class Slow(Law):
    def torque(self, state):
        {}
        return -state.inertia_kg_m2 @ (state.error_quat[:3] + 2 * state.rate_error_rad_s)
"""
RIG = rig_document(gyro=[{}], attitude_sensor=[{}])


def fly(law, apart, *script):
    changes = {"control": {"law": law, "apart": apart}, "command": [ARM, *script], "duration_s": 4}
    return simulate(scenario_of(RIG), changes)


def run(cli, folder, line, *options, status=0):
    (folder / "scenario.toml").write_text(SCENARIO)
    (folder / "slow.py").write_text(LAW.format(line))
    return json.loads(
        cli("run", ".", "--link", "direct", "--out", "run", "--json", *options, status=status).stdout
    )


@pytest.mark.parametrize("latency_s", [0.01, 0.05, 0.12])
def test_an_answer_is_used_after_the_stated_latency(latency_s):
    class Clock(Law):
        class Gains(Table):
            k: np.ndarray = np.ones(1)

        VALUES = {"step_s": float, "old_k": float}

        def gains_changed(self, state, old):
            self.values["old_k"] = old.k[0]

        def torque(self, state):
            self.values["step_s"] = state.dt_s
            return 0, 0, 1e-3 * state.t_s

    result = fly(Clock, {"rate_hz": 20, "latency_s": latency_s}, at(3, "gains", gains={"k": [2]}))
    t_s, asked_s = result["state"]["t_s"][200:-1], 1e3 * result["state"]["torque_nm"][200:-1, 2]
    assert [min(t_s - asked_s), max(t_s - asked_s)] == pytest.approx([latency_s, latency_s + 0.04])
    assert (result["law/clock"]["step_s"][-1], result["law/clock"]["old_k"][-1]) == (0.05, 1)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: None, "3 finite"),
        (lambda: [np.nan] * 3, "3 finite"),
        (lambda: Commands(wheel_torque_nm=[0, 0, 0, 9]), "wheel3 is 9"),
        (lambda: Commands(valve_thrust_s=[0]), "the rig takes"),
    ],
)
def test_a_bad_answer_stops_the_platform(answer, words):
    class Mine(Law):
        def torque(self, state):
            return answer() if state.t_s > 1.5 else Commands(wheel_torque_nm=[0.02] * 4)

    summary = fly(Mine, {"rate_hz": 10}).summary
    (fault,) = summary["faults"]
    assert (fault["name"], fault["action"]) == ("law_error", "brake")
    assert fault["detail"].startswith("mine: ") and words in fault["detail"]


def test_a_built_in_law_is_refused():
    with pytest.raises(InputError, match=r"control\.apart"):
        fly("pid", {})


def test_its_own_process_flies_as_memory_does_and_replays(cli, tmp_path):
    run(cli, tmp_path, "time.sleep(0.03)", "--fast")
    log, in_memory = Log(tmp_path / "run"), simulate(tmp_path)
    assert (
        np.array_equal(log["truth"]["quat"], in_memory["truth"]["quat"])
        and log["truth"]["quat"][-1, 2] > 0.05
    )
    assert not log["apart"]["late_answers"].any() and "Identical" in cli("replay", "run").stdout


def test_late_answers_are_counted_and_replay(cli, tmp_path):
    options = "--endpoint", free_endpoint(), "--set", "rig.limits.lost_time_s=1000"
    run(cli, tmp_path, "time.sleep(0.15)", *options, "--set", "control.apart.timeout_s=100")
    assert (
        Log(tmp_path / "run")["apart"]["late_answers"][-1] > 5 and "Identical" in cli("replay", "run").stdout
    )


def test_silence_stops_the_platform(cli, tmp_path):
    summary = run(cli, tmp_path, "while state.t_s > 2: pass", "--fast", "--duration", 20, status=1)
    (fault,) = summary["faults"]
    assert (fault["name"], fault["action"], summary["final_mode"]) == ("law_silent", "brake", "safe")
    assert "slow" in fault["detail"] and abs(Log(tmp_path / "run")["truth"]["rate_rad_s"][-1, 2]) < 0.005


def test_the_manuals_c_law_flies(cli, tmp_path):
    write_examples("apart.md", tmp_path)
    subprocess.run(
        ["cc", "-Wall", "-Werror", "pd_law.c", "-o", "pd_law", "-lzmq", "-lmsgpackc"],
        cwd=tmp_path,
        check=True,
    )
    endpoint = free_endpoint()
    with subprocess.Popen([tmp_path / "pd_law", endpoint]) as program:
        try:
            control = f'control={{apart={{endpoint="{endpoint}"}}}}'
            done = cli(
                "run",
                "slew",
                "--fast",
                "--link",
                "direct",
                "--set",
                control,
                "--set",
                "require={}",
                "--out",
                "run",
                "--json",
            )
            assert program.wait(30) == 0
        finally:
            program.kill()
    assert json.loads(done.stdout)["final_error_deg"] < 0.5 and "Identical" in cli("replay", "run").stdout
