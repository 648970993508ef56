"""Every way in which a real-time run can end."""

import json
import math
import os
import signal
import time
from pathlib import Path

import pytest

from airbearing import Log
from airbearing.core.sockets import free_endpoint
from airbearing.tools.bench._programs import children_of
from tests.processes import gone, logged_until, start, wait_for


@pytest.fixture
def flying(tmp_path):
    launcher = start(
        tmp_path, "run", "slew", "--duration", 300, "--out", "run", "--endpoint", free_endpoint()
    )
    try:
        wait_for(lambda: logged_until(tmp_path / "run") > 1)
        yield launcher, children_of(launcher.pid)
    finally:
        if launcher.poll() is None:
            os.killpg(launcher.pid, signal.SIGKILL)
        launcher.communicate()


def summary(tmp_path):
    return json.loads((tmp_path / "run/summary.json").read_text())


def test_ctrl_c_after_a_stall_ends_in_safe_with_a_whole_log(flying, tmp_path, cli):
    launcher, children = flying
    assert children.keys() >= {"ab-flight", "ab-sim", "ab-recorder"}
    os.kill(children["ab-flight"], signal.SIGSTOP)
    time.sleep(0.3)
    os.kill(children["ab-flight"], signal.SIGCONT)
    until_s = logged_until(tmp_path / "run") + 1
    wait_for(lambda: logged_until(tmp_path / "run") > until_s)
    os.killpg(launcher.pid, signal.SIGINT)
    assert "Traceback" not in launcher.communicate(timeout=60)[1]
    log, ended = Log(tmp_path / "run"), summary(tmp_path)
    assert (
        log.finished and ended["final_mode"] == "safe" and ended["missed_ticks"] >= 25 and not ended["faults"]
    )
    assert ended["late_us"].keys() == ended["work_us"].keys() == {"p50", "p99", "max"}
    assert len(log["state"]["t_s"]) == ended["ticks"] + 1 and not log["wheel_command"]["mode"][-1].any()
    assert all(map(gone, children.values()))
    assert "Identical" in cli("replay", "run").stdout


def test_after_kill_9_of_everything_the_log_still_opens(flying, tmp_path, cli):
    launcher, _ = flying
    os.killpg(launcher.pid, signal.SIGKILL)
    launcher.wait()
    assert not Log(tmp_path / "run").finished
    assert "cut off" in Path(tmp_path, cli("report", "run").stdout.strip()).read_text()
    cli("export", "run")
    assert "Identical" in cli("replay", "run").stdout


def test_no_child_outlives_a_killed_launcher(flying, tmp_path):
    launcher, children = flying
    launcher.kill()
    wait_for(lambda: all(map(gone, children.values())))
    assert summary(tmp_path)["final_mode"] == "safe" and Log(tmp_path / "run").finished


@pytest.mark.parametrize(
    ("victim", "names"), [("sim", {"link_lost", "sim_died"}), ("flight", {"flight_died"})]
)
def test_either_side_of_the_link_dying_is_named(flying, tmp_path, victim, names):
    launcher, children = flying
    os.kill(children[f"ab-{victim}"], signal.SIGKILL)
    errors = launcher.communicate(timeout=60)[1]
    assert launcher.returncode == 1 and f"the {victim} process was killed" in errors
    assert names <= {fault["name"] for fault in summary(tmp_path)["faults"]} and all(
        map(gone, children.values())
    )


def test_a_dead_recorder_ends_the_run_by_name(flying):
    launcher, children = flying
    os.kill(children["ab-recorder"], signal.SIGKILL)
    assert (
        "the recorder process was killed" in launcher.communicate(timeout=60)[1] and launcher.returncode == 1
    )


@pytest.mark.parametrize("ignored", [True, False])
def test_a_hang_up_ends_a_run_unless_it_is_under_nohup(request, tmp_path, ignored):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN if ignored else signal.SIG_DFL)
    try:
        launcher, _ = request.getfixturevalue("flying")
    finally:
        signal.signal(signal.SIGHUP, before)
    os.killpg(launcher.pid, signal.SIGHUP)
    if ignored:
        until_s = logged_until(tmp_path / "run") + 2
        wait_for(lambda: launcher.poll() is not None or logged_until(tmp_path / "run") > until_s)
        assert launcher.poll() is None
    else:
        launcher.wait(60)
        assert summary(tmp_path)["stopped_early"]


@pytest.mark.parametrize("twice", [False, True])
def test_ctrl_c_brings_a_turning_platform_to_rest_and_a_second_lets_go(tmp_path, cli, twice):
    """The wheels need seconds for this rate, so that the second comes while it brakes."""
    changes = [
        "truth.rate_deg_s=[0, 0, 20]",
        "control.law='none'",
        "command=[{at_s=0, name='arm'}]",
        "require={}",
    ]
    changes += [f"rig.wheel.{index}.max_torque_nm=0.008" for index in range(4)]
    options = ["--duration", 300, "--out", "run", "--endpoint", free_endpoint()]
    launcher = start(tmp_path, "run", "slew", *options, *(f"--set={change}" for change in changes))
    try:
        wait_for(lambda: logged_until(tmp_path / "run") > 1)
        os.killpg(launcher.pid, signal.SIGINT)
        if twice:
            wait_for(lambda: any(event.name == "braking" for event in Log(tmp_path / "run").events))
            os.killpg(launcher.pid, signal.SIGINT)
        output = launcher.communicate(timeout=60)[0]
    finally:
        if launcher.poll() is None:
            os.killpg(launcher.pid, signal.SIGKILL)
    rate_deg_s = math.degrees(Log(tmp_path / "run")["error"]["rate_rad_s"][-1])
    assert rate_deg_s > 2 if twice else rate_deg_s < 0.2
    assert "ended early" in output.splitlines()[0] and ("still braking" in output) == twice
    assert "Identical" in cli("replay", "run").stdout
