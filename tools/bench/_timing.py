"""Ways of timing that several benchmarks share."""

import time
from collections.abc import Callable

import numpy as np

from airbearing.core.channels import Tap
from airbearing.sim_hw.simulator import DirectLink
from airbearing.tools.bench._programs import command_line as command_line
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import Scenario


def best_s(work: Callable[[], object], repeats: int) -> float:
    """The shortest of several calls, after one that compiles."""
    work()
    return min(timed_s(work) for _ in range(repeats))


def timed_s(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def tick_percentiles_us(scenario: Scenario) -> tuple[float, float]:
    """The median and 99th percentile of the cycle with its telemetry, the simulator left out, in lockstep."""
    assembly = Assembly(Plan(scenario))
    assert assembly.simulator is not None
    cycle, clock_ns = assembly.cycle, time.perf_counter_ns
    link = DirectLink(cycle.bus, assembly.simulator)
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
