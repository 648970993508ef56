"""The studies as a user runs them: the scaling and memory of Monte Carlo, and the time of an envelope."""

import json
import subprocess
import sys
import tempfile
from typing import Any, NamedTuple

from airbearing.core.errors import RunError
from airbearing.tools.bench._programs import command_line
from airbearing.tools.bench.figure import Figure

_SHORT_RUNS = ("eigenaxis", "--duration", "20", "--set", "require={}")
# A process inherits its parent's peak memory, so a small one stands between this and the command.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class _Done(NamedTuple):
    wall_s: float
    peak_mb: float
    """Of its largest process."""
    summary: dict[str, Any]


def measure(quick: bool) -> list[Figure]:
    return [_scaling(6 if quick else 200), _memory(10 if quick else 100), _envelope(1 if quick else 3)]


def _run(*words: object) -> _Done:
    with tempfile.TemporaryDirectory() as folder:
        command = command_line(*words, "--json", "--out", folder)
        done = subprocess.run([sys.executable, "-c", _METER, *command], capture_output=True, text=True)
    *printed, measured = done.stdout.splitlines()
    if not printed:
        raise RunError(f"airbearing {' '.join(map(str, words))} gave no result: {done.stderr.strip()}")
    wall_s, peak = map(float, measured.split())
    return _Done(wall_s, peak / (1e6 if sys.platform == "darwin" else 1e3), json.loads(printed[0]))


def _scaling(runs: int) -> Figure:
    _run("montecarlo", "hubble", "--runs", 1)
    one, two = (_run("montecarlo", "hubble", "--runs", runs, "--workers", workers) for workers in (1, 2))
    detail = f"{runs} runs of hubble, start-up and report included: {one.wall_s:.1f} s and {two.wall_s:.1f} s"
    return Figure(
        "Monte Carlo: two workers over one", one.wall_s / two.wall_s, "×", at_least=1.8, detail=detail
    )


def _memory(runs: int) -> Figure:
    _run("montecarlo", *_SHORT_RUNS, "--runs", 1)
    few, many = (_run("montecarlo", *_SHORT_RUNS, "--runs", count) for count in (runs, 10 * runs))
    detail = f"the largest process peaks at {few.peak_mb:.0f} MB and {many.peak_mb:.0f} MB"
    name = f"Monte Carlo: memory for {10 * runs} runs over {runs}"
    return Figure(name, many.peak_mb / few.peak_mb, "×", at_most=1.1, detail=detail)


def _envelope(repeats: int) -> Figure:
    tries = [_run("envelope", "eigenaxis") for _ in range(1 + repeats)][1:]
    detail = f"the whole command once compiled, with {tries[0].summary['runs']} simulated runs and the page"
    return Figure("An envelope", min(each.wall_s for each in tries), "s", at_most=5.0, detail=detail)
