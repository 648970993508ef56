"""The Python client, `send` and `monitor`, against real flight loops."""

import json
import math
import os
import pty
import select
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq
from scipy.spatial.transform import Rotation

from airbearing import Client, InputError, Log, RunError, simulate
from airbearing.core import sockets
from airbearing.ground import once


def test_a_script_flies_and_tunes_and_the_run_replays(lab, cli):
    run = lab.fly("run", "--set", "ground.when_silent=safe", "--set", "ground.silence_s=3")
    with Client(lab.endpoint, 60) as flight:
        with pytest.raises(RunError, match="not armed"):
            flight.send("slew", yaw_deg=5)
        flight.send("arm")
        overtaken = flight.start("slew", yaw_deg=170)
        with pytest.raises(TimeoutError):
            overtaken.wait(0.01)
        flight.send("slew", quat=Rotation.from_euler("ZYX", [8, 3, -2], degrees=True).as_quat())
        with pytest.raises(RunError, match="took over"):
            overtaken.wait()
        angles_deg = Rotation.from_quat(flight.latest("truth")["quat"]).as_euler("ZYX", degrees=True)
        assert angles_deg == pytest.approx([8, 3, -2], abs=0.7)

        with pytest.raises(InputError, match="k1"):
            flight.send("gains", gains={"k1": -1})
        flight.send("law", law="mine")
        flight.send("gains", gains={"damping": np.float64(0.5)})
        assert (flight.mode, flight.gains) == ("armed", {"damping": 0.5})
        flight.wait_for(lambda: flight.latest("law/mine")["effort_nm"].any())
        heard, saved = flight.read("/wheel", last_s=1), flight.save_scenario(lab.folder / "tuned")
    run.prints("the ground has been silent")
    run.prints("mode +safe")
    run.stop()

    logged = Log(lab.folder / "run")["wheel"]
    assert np.array_equal(logged["speed_rad_s"][np.isin(logged["t_s"], heard["t_s"])], heard["speed_rad_s"])
    assert json.loads(cli("replay", "run", "--json").stdout)["identical"]
    again = simulate(saved, {"duration_s": 0.5, "command": [{"at_s": 0, "name": "arm"}]})
    assert [e.data for e in again.events if e.name == "gains"] == [{"law": "mine", "gains": {"damping": 0.5}}]


def test_arm_sent_while_the_loop_is_down_never_runs(lab):
    send = lab.start("send", "arm", "--endpoint", lab.endpoint, "--timeout", 300)
    while "ZMQbg" not in subprocess.getoutput(f"cat /proc/{send.process.pid}/task/*/comm"):
        time.sleep(0.05)
    run = lab.fly("run")
    assert send.process.wait(60) == 1
    assert "started after the command" in send.output
    with Client(lab.endpoint, 60) as flight:
        run.stop()
        with pytest.raises(RunError, match="ended"):
            flight.wait_for(lambda: False)
    assert not [event for event in Log(lab.folder / "run").events if event.kind == "command"]


def test_with_no_flight_loop_each_way_in_says_so(lab, cli):
    assert lab.endpoint in cli("send", "safe", "--endpoint", lab.endpoint, "--timeout", 0.1, status=1).stderr
    assert "tcp://HOST:PORT" in cli("send", "safe", "--endpoint", "nonsense", status=2).stderr
    with pytest.raises(RunError, match="no flight loop"):
        Client(lab.endpoint, 0.1)


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (["note", "text=1.50"], 0, "note done"),
        (["GAINS", "k3=2", "--json"], 0, '"status": "done"'),
        (["slew", "yaw_deg=5"], 1, "not armed"),
        (["slew", "yaw=5"], 2, "unit"),
        (["slew", "yaw_deg=nan"], 2, "finite"),
        (["slwe"], 2, "did you mean 'slew'"),
    ],
)
def test_the_outcome_is_sends_exit_status(flying, cli, words, status, said):
    done = cli("send", *words, "--endpoint", flying.endpoint, status=status)
    assert said in done.stdout + done.stderr


def test_send_loads_nothing_slow():
    slow = {"numpy", "numba", "rich", "typer"}
    check = f"import sys, airbearing.tools.commands.send; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"


def test_a_hundred_clients_that_send_once_each_get_their_answer(flying, monkeypatch):
    monkeypatch.setattr(sockets, "age_s", lambda: 0.0)
    monkeypatch.setattr("airbearing.ground.line._LIFE_S", 9.0)

    def send(number):
        return [a.status for a in once.send_once(flying.endpoint, "note", {"text": f"#{number}"}, 60) if a]

    with ThreadPoolExecutor(100) as pool:
        assert list(pool.map(send, range(100))) == [["accepted", "done"]] * 100
    with Client(flying.endpoint, 60) as flight:
        flight.wait_for(lambda: sum(event.text.startswith("#") for event in flight.events) >= 100)
        notes = [event.text for event in flight.events if event.text.startswith("#")]
    assert sorted(notes) == sorted(f"#{number}" for number in range(100))


def test_a_subscriber_that_stalls_costs_the_others_nothing(flying):
    with Client(flying.endpoint, 60) as flight, zmq.Context.instance().socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 1024, 0
        stalled.subscribe("")
        stalled.connect(sockets.with_port(flying.endpoint, flight._session.pulse.telemetry_port))
        assert stalled.poll(30_000)
        start_s = flight.t_s
        flight.wait_for(lambda: flight.t_s > start_s + 6)
        timing = flight.read("timing")
    ticks = round((timing["t_s"][-1] - timing["t_s"][0]) * 100) + 1
    assert len(timing["t_s"]) + np.ptp(timing["missed_ticks"]) == ticks


def test_a_second_run_names_the_address_and_leaves_no_folder(flying, cli, tmp_path):
    assert flying.endpoint in cli("run", "slew", "--endpoint", flying.endpoint, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_the_monitor_shows_the_run_and_keeps_text_as_text(flying):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "110", "LINES": "30"}
    monitor = flying.start("monitor", "--endpoint", flying.endpoint, stdout=terminal, env=environment)
    with Client(flying.endpoint, 60) as flight:
        flight.send("note", text=f"!{flying.hostile}")
        with pytest.raises(InputError, match="finite"):
            flight.send("slew", yaw_deg=math.inf)
    shown = b""
    while b"!<img src=x onerror=alert(1)>[red]" not in shown:
        assert select.select([screen], [], [], 60)[0]
        shown += os.read(screen, 1 << 16)
    assert monitor.stop() == 0
    os.close(screen), os.close(terminal)
    assert all(word in shown for word in (b"STANDBY", b"wheel3", b"rpm"))
    assert b"\x1b[2J" not in shown
