"""Ways of timing that several benchmarks share."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from drivers.channels import Tap
from drivers.errors import RunError
from drivers.sockets import free_endpoint
from sim_hw.simulator import DirectLink
from tools.assembly import Assembly, Plan
from tools.scenario import Scenario


def command_line(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "tools", *map(str, arguments)]


def best_s(work: Callable[[], object], repeats: int) -> float:
    """The shortest of several calls, after one that compiles."""
    work()
    return min(timed_s(work) for _ in range(repeats))


def timed_s(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def fly(scenario: str, out: Path, *options: object) -> dict[str, Any]:
    """The summary of `airbearing run`, whatever its verdict."""
    endpoint = [] if "--fast" in options else ["--endpoint", free_endpoint()]
    command = command_line("run", scenario, "--out", out, "--json", *endpoint, *options)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if not done.stdout:
        raise RunError(f"the run of {scenario} did not finish: {done.stderr.strip()}")
    return dict(json.loads(done.stdout))


def tick_percentiles_us(scenario: Scenario) -> tuple[float, float]:
    """The median and 99th percentile of the cycle with its telemetry, the simulator left out, in lockstep."""
    assembly = Assembly(Plan(scenario))
    assert assembly.simulator is not None
    cycle, link, clock_ns = (
        assembly.cycle,
        DirectLink(assembly.cycle.bus, assembly.simulator),
        time.perf_counter_ns,
    )
    tap, times_ns = Tap(cycle.frame, lambda batch: True), []
    for t_ns in range(0, round(scenario.duration_s * 1e9), scenario.rig.period_ns):
        link.read(t_ns)
        start_ns = clock_ns()
        cycle.tick(t_ns)
        tap.sample(t_ns)
        times_ns.append(clock_ns() - start_ns)
        link.write(t_ns)
    median_us, p99_us = np.percentile(times_ns, [50, 99]) / 1e3
    return float(median_us), float(p99_us)
