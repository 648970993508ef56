"""The 20,000 s Hubble run: the whole command, and the simulation alone."""

import tempfile
from pathlib import Path

from airbearing.tools.bench._programs import fly
from airbearing.tools.bench._timing import best_s
from airbearing.tools.bench.figure import Figure
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate


def measure(quick: bool) -> list[Figure]:
    repeats, scenario = 1 if quick else 5, load_scenario("hubble")
    in_memory_s = best_s(lambda: simulate(scenario), repeats)
    command_s, start_s = best_s(_run, repeats), best_s(lambda: _run("--duration", 1), repeats)
    tick_us = 1e6 * in_memory_s / (scenario.duration_s * scenario.rig.rate_hz)
    start_up = f"the same command for one simulated second takes {start_s:.2f} s"
    return [
        Figure("airbearing run hubble --fast --link direct", command_s, "s", at_most=3.0, detail=start_up),
        Figure("The Hubble run in memory", in_memory_s, "s", detail=f"{tick_us:.1f} µs a tick"),
    ]


def _run(*options: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fly("hubble", Path(folder, "run"), "--fast", "--link", "direct", *options)
