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
        assert torque_nm[-2].any() and not torque_nm[-1].any()
    assert "Identical" in cli("replay", "run", timeout=120).stdout


def test_a_slow_law_in_lockstep_is_named_but_flies_on(cli, tmp_path):
    summary, printed = fly(cli, tmp_path, "time.sleep(3)", "--fast", "--duration", 1, status=0)
    assert summary["duration_s"] == 1 and "the law mine has not returned" in printed
