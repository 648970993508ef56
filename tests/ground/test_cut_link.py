"""The flight loop and the ground as two hosts: network namespaces joined by a cable that can be cut."""

import json
import os
import secrets
import subprocess
import sys

import numpy as np
import pytest

from airbearing import Log
from airbearing.core import keys

FLIGHT_HOST = "10.77.0.1"
GROUND = """
import subprocess, sys, time
from airbearing import Client, RunError

def cable(state):
    subprocess.run(["ip", "-n", sys.argv[2], "link", "set", "cable", state], check=True)

with Client(sys.argv[1], 60) as flight:
    flight.send("arm")
    for cut_s in (1.5, 4.5):
        cable("down")
        queued = flight._feed.command(flight._session.id, "slew", {"yaw_deg": 90})
        time.sleep(cut_s)
        assert flight._session.stale
        cable("up")
        assert queued.settled.wait(60)
        print(queued.answer.status)
        while flight._session.stale or flight._feed.silent:
            time.sleep(0.1)
        flight.send("note", text="back")
    flight.wait_for(lambda: "during the cut" in [event.text for event in flight.events])
"""


@pytest.fixture
def hosts():
    def ip(words):
        subprocess.run(["ip", *words.split()], check=True, capture_output=True)

    names, made = [f"airbearing-{secrets.token_hex(4)}" for _ in range(2)], []
    try:
        for name in names:
            try:
                ip(f"netns add {name}")
            except (OSError, subprocess.CalledProcessError):
                pytest.skip("needs iproute2, and the right to make network namespaces")
            made.append(name)
        ip(f"-n {names[0]} link add cable type veth peer name cable netns {names[1]}")
        for name, address in zip(names, (FLIGHT_HOST, "10.77.0.2"), strict=True):
            ip(f"-n {name} address add {address}/30 dev cable")
            ip(f"-n {name} link set cable up")
            ip(f"-n {name} link set lo up")
        yield names
    finally:
        for name in made:
            ip(f"netns delete {name}")


def test_a_cut_loses_nothing_on_board_and_no_queued_command_runs(hosts, lab, monkeypatch):
    on_board, on_ground = (["ip", "netns", "exec", name] for name in hosts)
    keys.make(lab.folder / "flight")
    (lab.folder / "ground").mkdir()
    (lab.folder / "flight" / keys.GROUND).rename(lab.folder / "ground" / keys.GROUND)
    monkeypatch.setenv("AIRBEARING_KEYS", str(lab.folder / "flight"))
    lab.endpoint = "tcp://0.0.0.0:5710"
    run = lab.fly("run", "--set", 'command=[{at_s=7, name="note", text="during the cut"}]', prefix=on_board)

    ground = subprocess.run(
        [*on_ground, sys.executable, "-c", GROUND, f"tcp://{FLIGHT_HOST}:5710", hosts[0]],
        env=os.environ | {"AIRBEARING_KEYS": str(lab.folder / "ground")},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert ground.returncode == 0, ground.stderr
    assert len(outcomes := ground.stdout.split()) == 2
    assert set(outcomes) <= {"rejected", "failed"}
    assert lab.start("send", "safe", "--timeout", 60, prefix=on_board).process.wait(90) == 0
    run.stop()

    log, summary = Log(lab.folder / "run"), json.loads((lab.folder / "run" / "summary.json").read_text())
    operated = [event.name for event in log.events if event.kind == "command" and not event.data["scripted"]]
    assert operated == ["arm", "note", "note", "safe"]
    assert summary["lost_frames"] == 0
    assert len(np.unique(log["state"]["t_s"])) == summary["ticks"] + 1
