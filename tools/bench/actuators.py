"""The time of a whole flight tick on CMGs and on thrusters, beside that on wheels."""

import time
from typing import Any

import numpy as np

from drivers.channels import Tap
from drivers.errors import RunError
from flight.telemetry.messages import Mode
from sim_hw.simulator import DirectLink
from tools.assembly import Assembly, Plan
from tools.bench.figure import Figure
from tools.scenario import load_scenario

_TARGET_US = 120.0
_FOUR_AT_SPEED = {"rig.cmg.0.pyramid": {"units": 4}, "truth.cmg": {}, "command.2.at_s": 0}
_CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "three CMGs through the singular surface": ("cmg-singular-slew", {"command.1.at_s": 1}),
    "four variable-speed CMGs": ("cmg-slew", _FOUR_AT_SPEED | {"control.cmgs.steering": "variable_speed"}),
    "six thrusters": (
        "momentum-dump",
        {"rig": "thruster-table", "truth": {}, "control": {}, "command.1.yaw_deg": 170},
    ),
    "wheels while thrusters dump": ("momentum-dump", {"control.dump.start_nms": 0.2}),
}


def measure(quick: bool) -> list[Figure]:
    ticks = 500 if quick else 1500
    wheels_us = np.median(_ticks_us("slew", {}, ticks))
    figures = []
    for name, (scenario, changes) in _CASES.items():
        ticks_us = np.concatenate([_ticks_us(scenario, changes, ticks) for _ in range(1 if quick else 5)])
        median_us, worst_us = np.percentile(ticks_us, (50, 99)).tolist()
        detail = (
            f"p99 {worst_us:.0f} µs; {median_us / wheels_us:.2f} times a wheel tick of {wheels_us:.1f} µs"
        )
        figures.append(Figure(f"median tick, {name}", median_us, "µs", at_most=_TARGET_US, detail=detail))
    return figures


def _ticks_us(scenario: str, changes: dict[str, Any], ticks: int) -> list[float]:
    """Filter, law, allocation and telemetry. The simulator's step in between is not timed."""
    assembly = Assembly(Plan(load_scenario(scenario, changes | {"require": {}})))
    assert assembly.simulator is not None
    cycle, period_ns = assembly.cycle, assembly.cycle.bus.rig.period_ns
    link, tap = DirectLink(cycle.bus, assembly.simulator), Tap(cycle.frame, lambda _: True, period_ns)
    ticks_us = []
    for t_ns in range(0, ticks * period_ns, period_ns):
        link.read(t_ns)
        start_ns = time.perf_counter_ns()
        cycle.tick(t_ns)
        tap.sample(t_ns)
        ticks_us.append((time.perf_counter_ns() - start_ns) / 1e3)
        link.write(t_ns)
    if cycle.supervisor.mode != Mode.ARMED:
        raise RunError(f"{scenario} did not stay armed, so its ticks say nothing")
    return ticks_us
