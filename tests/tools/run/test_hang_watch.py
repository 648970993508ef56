"""Laws that hang or crash, in real processes."""

import json

import pytest

from airbearing import Log
from airbearing.core.sockets import free_endpoint

SCENARIO = """
format = 1
rig = "cubesat"
duration_s = 60
control = { law = "essai é.py:Mine" }
command = [{ at_s = 0, name = "arm" }]
"""
LAW = """import ctypes, itertools, time
from airbearing import Law
class Mine(Law):
    def torque(self, state):
        if state.t_s > 0.3 and not hasattr(self, "done"):
            {}
            self.done = True
        return 0.001, 0, 0
"""
REAL_TIME = ("--set", "rig.limits.lost_time_s=1000")
LOCKSTEP = ("--fast", "--set", "control.hung_after_s=1.2")


def fly(cli, folder, line, *options, status=1):
    (folder / "scenario.toml").write_text(SCENARIO, encoding="utf-8")
    (folder / "essai é.py").write_text(LAW.format(line))
    options += ("--link", "direct", "--endpoint", free_endpoint(), "--out", "run", "--json")
    done = cli("run", ".", *options, status=status)
    return json.loads(done.stdout), done.stderr


@pytest.mark.parametrize(
    ("line", "options", "name", "words"),
    [
        ("while True: pass", REAL_TIME, "loop_hung", "has not returned"),
        ("time.sleep(1000)", LOCKSTEP, "loop_hung", "has not returned"),
        ("sum(itertools.repeat(0))", REAL_TIME, "loop_hung", "has not returned"),
        ("ctypes.string_at(0)", REAL_TIME, "flight_died", "SIGSEGV"),
    ],
    ids=["in Python", "asleep", "in compiled code", "crash"],
)
def test_the_law_is_named_with_its_line_and_the_run_ends(cli, tmp_path, line, options, name, words):
    summary, _ = fly(cli, tmp_path, line, *options)
    (fault,) = summary["faults"]
    assert fault["name"] == name
    assert all(part in fault["detail"] for part in (words, "the law mine", "(essai é.py line 6)"))
    assert summary["final_mode"] == "safe" and summary["stopped_early"] and not summary["passed"]
    if line == "while True: pass":
        torque_nm = Log(tmp_path / "run")["wheel_command"]["torque_nm"]
        assert torque_nm.any() and not torque_nm[-1].any()
    assert "Identical" in cli("replay", "run", timeout=120).stdout


PART = """import airbearing
class Mine(airbearing.{}):
    def {}(self, state):
        while state.t_s > 1: pass
        return {}
"""


@pytest.mark.parametrize(
    ("key", "base", "method", "answer"),
    [
        ("law", "Law", "torque", "0, 0, 0"),
        ("estimator", "Estimator", "estimate", "state.quat, state.rate_rad_s"),
        ("guidance", "Guidance", "reference", "state.quat, [0, 0, 0.1], [0, 0, 0]"),
    ],
)
def test_a_part_that_hangs_is_named_and_the_platform_is_braked(cli, tmp_path, key, base, method, answer):
    script = ', { at_s = 0.5, name = "mine" }]' if key == "guidance" else "]"
    scenario = SCENARIO.replace('law = "essai é', f'{key} = "part').replace("]", script)
    (tmp_path / "scenario.toml").write_text(scenario + "truth = { rate_deg_s = [0, 0, 8] }")
    (tmp_path / "part.py").write_text(PART.format(base, method, answer))
    summary = json.loads(cli("run", ".", *LOCKSTEP, "--out", "run", "--json", status=1).stdout)
    (fault,) = summary["faults"]
    assert f"the {key} mine has not" in fault["detail"] and "part.py line 4" in fault["detail"]
    assert (
        summary["final_mode"] == "safe" and abs(Log(tmp_path / "run")["truth"]["rate_rad_s"][-1, 2]) < 0.005
    )


def test_a_slow_law_in_lockstep_is_named_but_flies_on(cli, tmp_path):
    summary, printed = fly(cli, tmp_path, "time.sleep(3)", "--fast", "--duration", 1, status=0)
    assert summary["duration_s"] == 1 and "the law mine has not returned" in printed
