"""`fly` with some devices real and the rest simulated. What stands for the real ones is made here."""

import math
import re
import select
import shlex
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from pytest import approx
from scipy.spatial.transform import Rotation

from airbearing.core.log.reader import Log
from airbearing.core.sockets import device_endpoint, free_endpoint
from airbearing.drivers.serial.lines import plan
from airbearing.sim_hw.emulators.terminal import Terminal
from airbearing.sim_hw.emulators.vesc import VescEmulator
from airbearing.tools.bench._programs import command_line
from airbearing.tools.check.bring_up import lines_of, probe
from airbearing.tools.run.scenario import load_scenario

MANUAL = (Path(__file__).parents[3] / "docs" / "hardware.md").read_text(encoding="utf-8")
BODY = """format = 1
rate_hz = 100
[body]
inertia_kg_m2 = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
mass_kg = 10
[[gyro]]
device = { driver = "sim" }
[[attitude_sensor]]
name = "mocap"
"""


def from_manual(start):
    (block,) = (code for code in re.findall(r"```\w+\n(.*?)```", MANUAL, re.S) if code.startswith(start))
    return block


@contextmanager
def repeating(work, every_s):
    done = threading.Event()

    def run():
        while not done.wait(every_s):
            work()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def fly(folder, scenario, *options, endpoint=None):
    """On a busy machine a stall may raise a fault, so the exit status is not judged."""
    command = command_line("fly", scenario, "--duration=2", "--out=run", *options)
    subprocess.run([*command, "--endpoint", endpoint or free_endpoint()], cwd=folder, timeout=600)
    return Log(folder / "run")


def write_scenario(folder, rig):
    (folder / "rig.toml").write_text(BODY + rig)
    (folder / "scenario.toml").write_text('format = 1\nrig = "rig.toml"\n')
    return "scenario.toml"


def test_a_real_wheel_turns_the_simulated_platform(tmp_path):
    changes = {"rig.wheel.0.device.port": str(tmp_path / "vesc"), "rig.wheel.1.device": {"driver": "sim"}}
    rig = load_scenario("serial-wheels", changes).rig
    (line,) = (line for line in plan(rig) if line.driver_name == "vesc")
    wheel = VescEmulator(Terminal(tmp_path / "vesc"), line.parts, rig)

    def turn_by_hand():
        now_ns = time.monotonic_ns()
        line.parts[0].publish(now_ns, speed_rad_s=200 + 20 * math.sin(3e-9 * now_ns))
        wheel.advance(now_ns)
        wheel.listen(now_ns)

    quiet = [
        "truth={}",
        "rig.lab={}",
        "rig.body.bearing_drag_nms=0",
        "rig.body.air_drag_nms2=0",
        "require={}",
    ]
    sets = [f"--set={change}" for change in (f"rig.wheel.0.device.port='{tmp_path}/vesc'", *quiet)]
    with repeating(turn_by_hand, 0.002):
        log = fly(tmp_path, "serial-wheels", "--real", "wheel0", *sets)
    wheel.terminal.unplug()
    truth = {name: column[50:] for name, column in log["truth"].items()}
    speed_rad_s = truth["wheel_speed_rad_s"][:, 0]
    assert np.ptp(speed_rad_s) > 20 and abs(speed_rad_s - 200).max() < 21
    carried_nms = np.outer(1.5e-3 * speed_rad_s, rig.devices["wheel"][0].axis)
    momentum_nms = truth["rate_rad_s"] @ np.array(rig.body.inertia_kg_m2) + carried_nms
    momentum_lab_nms = Rotation.from_quat(truth["quat"]).apply(momentum_nms)
    assert np.ptp(momentum_lab_nms, axis=0).max() < 1e-4
    assert 0.01 < np.linalg.norm(truth["rate_rad_s"], axis=1).max() < 0.08


def test_the_manuals_own_driver(tmp_path):
    (tmp_path / "tilt.py").write_text(from_manual("# tilt.py"))
    table = from_manual("[[inclinometer]]").replace("/dev/ttyUSB2", str(tmp_path / "tilt"))
    device = Terminal(tmp_path / "tilt")

    def speak():
        device.write(b"TILT 7\r\n" if b"ID?" in device.read() else b"0.75\r\n0.7x\r\n")

    with repeating(speak, 0.05):
        log = fly(tmp_path, write_scenario(tmp_path, 'device = { driver = "sim" }\n' + table))
    device.unplug()
    assert log["inclinometer"]["angle_rad"][-10:, 0] == approx([math.radians(0.25)] * 10)
    assert any("said b'0.7x" in event.text for event in log.events)


def test_the_manuals_bridge(tmp_path):
    (tmp_path / "bridge.py").write_text(from_manual("# mocap_bridge.py"))
    endpoint = free_endpoint()
    command = [sys.executable, tmp_path / "bridge.py", device_endpoint(endpoint)]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as bridge,
        repeating(lambda: bridge.stdin.write(b"0 0 0.6 0.8\n"), 0.01),
    ):
        log = fly(tmp_path, write_scenario(tmp_path, 'device = { driver = "zmq" }\n'), endpoint=endpoint)
    assert abs(log["state"]["quat"][-1]) == approx([0, 0, 0.6, 0.8], abs=1e-3)


def test_a_port_may_be_a_url(tmp_path):
    (tmp_path / "tilt.py").write_text(from_manual("# tilt.py"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url, clients = f"socket://127.0.0.1:{server.getsockname()[1]}", []

        def speak():
            if select.select([server], [], [], 0)[0]:
                clients.append(server.accept()[0])
            for client in clients:
                with suppress(OSError):
                    client.send(b"TILT 7\n0.75\n")

        scenario = write_scenario(tmp_path, from_manual("[[inclinometer]]").replace("/dev/ttyUSB2", url))
        with repeating(speak, 0.05):
            assert f"ok     tilt.py:Tilt on {url}: TILT 7" in lines_of(
                probe(load_scenario(tmp_path / scenario))
            )
        for client in clients:
            client.close()


def test_fly_names_a_missing_port_and_leaves_nothing(cli, tmp_path):
    options = ["--real=wheel2", f"--set=rig.wheel.2.device.port='{tmp_path}/gone'", "--out=run"]
    done = cli("fly", "serial-wheels", *options, f"--endpoint={free_endpoint()}", status=1)
    assert "wheel2 on" in done.stderr and "no such port" in done.stderr
    assert not any(tmp_path.iterdir())


def test_fly_on_the_ports_of_emulators_that_run_on_their_own(tmp_path):
    endpoint = free_endpoint()
    command = command_line("sim", "serial-wheels", "--link=serial", "--endpoint", endpoint)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as sim:
        try:
            options = shlex.split(next(line for line in sim.stderr if line.startswith("--set")))
            log = fly(tmp_path, "serial-wheels", *options, "--set=require={}", endpoint=endpoint)
        finally:
            sim.terminate()
    assert log["health"]["ok"].any(axis=0).all()
    assert log["wheel"]["speed_rad_s"][-1] == approx([52, -52, 52, -52], abs=10)
    assert not Path(options[1].split('"')[1]).parent.exists()
