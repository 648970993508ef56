"""The 20,000 s Hubble run: the whole command, and the simulation alone."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from drivers.errors import RunError
from tools.bench.figure import Figure
from tools.scenario import load_scenario
from tools.simulation import simulate


def measure(quick: bool) -> list[Figure]:
    repeats, scenario = 1 if quick else 5, load_scenario("hubble")
    in_memory_s = _best_s(lambda: simulate(scenario), repeats)
    command_s = _best_s(_run, repeats)
    start_s = _best_s(lambda: _run("--duration", "1"), repeats)
    ticks = scenario.duration_s * scenario.rig.rate_hz
    return [
        Figure(
            "airbearing run hubble --fast --link direct",
            command_s,
            "s",
            at_most=3.0,
            detail=f"the same command for one simulated second takes {start_s:.2f} s",
        ),
        Figure(
            "The Hubble run in memory", in_memory_s, "s", detail=f"{1e6 * in_memory_s / ticks:.1f} µs a tick"
        ),
    ]


def _best_s(work: Callable[[], object], repeats: int) -> float:
    """After one call that compiles."""
    times_s = []
    for _ in range(repeats + 1):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s[1:])


def _run(*options: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tools", "run", "hubble", "--fast", "--link", "direct", *options]
        subprocess.run([*command, "--out", str(Path(folder, "run"))], capture_output=True, check=False)
        if not Path(folder, "run", "summary.json").exists():
            raise RunError("the Hubble run did not finish")
