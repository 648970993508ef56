"""The serial rigs in real time, beside the ZeroMQ link; and how soon a dead loop is safe."""

import math
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from airbearing.core.errors import InputError, RunError
from airbearing.core.log.reader import Log
from airbearing.core.sockets import free_endpoint
from airbearing.tools.bench._programs import children_of, fly, running
from airbearing.tools.bench.figure import Figure

SCENARIOS = ("serial-wheels", "serial-cmgs", "serial-thrusters")
_PATIENCE_S = 300.0
_VALVE_PERIOD_S = 0.1


def measure(quick: bool) -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        for name in SCENARIOS:
            duration_s = 2.0 if quick else 20.0
            zmq, serial = (
                fly(name, Path(folder, name + link), "--link", link, "--duration", duration_s)
                for link in ("zmq", "serial")
            )
            work = (
                f"median tick {serial['work_us']['p50']:.0f} µs, over ZeroMQ {zmq['work_us']['p50']:.0f} µs"
            )
            missed = f"of {duration_s * 100:.0f} at 100 Hz; the limit is what ZeroMQ missed; {work}"
            figures.append(
                Figure(
                    f"{name}: missed ticks", serial["missed_ticks"], "", zmq["missed_ticks"], detail=missed
                )
            )
            safe_ms = 1e3 * seconds_to_safe(name, signal.SIGKILL, Path(folder, name))
            figures.append(Figure(f"{name}: safe after kill -9", safe_ms, "ms", 200, detail="on emulators"))
    return figures


def seconds_to_safe(scenario: str, stop: signal.Signals, out: Path) -> float:
    """Kills or freezes the flight process of a run, and times how long any actuator goes on."""
    # Braking a large rate keeps every kind of actuator busy.
    options = ["--link=serial", "--duration=60", "--set=truth.rate_deg_s=[1, -1, 20]"]
    with running("run", scenario, *options, "--out", out, "--endpoint", free_endpoint()) as launcher:
        flight = _flight_process(launcher, out)
        os.kill(flight, stop)
        if stop == signal.SIGSTOP:
            time.sleep(0.8)
            os.kill(flight, signal.SIGKILL)
        launcher.wait(_PATIENCE_S)
    log = Log(out)
    # The simulator notes the loop's last tick, of which the loop's own log may have lost the last few.
    (silent,) = (event for event in log.events if event.name == "flight_lost")
    truth = log["truth/emulators"]
    # The channel is logged when it changes. A run whose actuators were at rest anyway shows nothing.
    after_s = float(truth["t_s"][-1] - silent.data["last_tick_s"])
    return math.inf if truth["driven"][-1].any() or after_s < -_VALVE_PERIOD_S else max(0.0, after_s)


def _flight_process(launcher: "subprocess.Popen[bytes]", out: Path) -> int:
    """Once the log shows actuators at work."""
    deadline_s = time.monotonic() + _PATIENCE_S
    while not _is_driving(out):
        if launcher.poll() is not None or time.monotonic() > deadline_s:
            raise RunError("the run drove no actuator")
        time.sleep(0.1)
    if (flight := children_of(launcher.pid).get("ab-flight")) is None:
        raise RunError("the run has no flight process")
    return flight


def _is_driving(out: Path) -> bool:
    try:
        return bool(Log(out)["truth/emulators"]["driven"].any())
    except InputError:  # There is no log yet.
        return False
