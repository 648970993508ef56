"""The studies as a user runs them: the scaling and memory of Monte Carlo, and the time of an envelope."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple

from drivers.errors import RunError
from tools.bench.figure import Figure

_SHORT_RUNS = ("eigenaxis", "--duration", "20", "--set", "require={}")


class _Done(NamedTuple):
    wall_s: float
    peak_mb: float
    """Of its largest process."""
    summary: dict[str, Any]


def measure(quick: bool) -> list[Figure]:
    return [_scaling(6 if quick else 200), _memory(10 if quick else 100), _envelope(1 if quick else 3)]


def _run(*words: object) -> _Done:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tools", *map(str, words), "--json", "--out", folder]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            printed = process.stdout.read() if process.stdout else b""
            usage = os.wait4(process.pid, 0)[2]
        if not printed:
            raise RunError(f"airbearing {' '.join(map(str, words))} gave no result")
        peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        return _Done(time.perf_counter() - start, peak_mb, json.loads(printed))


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
