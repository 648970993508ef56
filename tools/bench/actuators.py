"""The time of a whole flight tick on CMGs and on thrusters, beside that on wheels."""

from typing import Any

from airbearing.tools.bench._timing import tick_percentiles_us
from airbearing.tools.bench.figure import Figure
from airbearing.tools.run.scenario import load_scenario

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
    common: dict[str, Any] = {"duration_s": 5 if quick else 15, "require": {}}
    wheels_us, _ = tick_percentiles_us(load_scenario("slew", common))
    figures = []
    for name, (scenario, changes) in _CASES.items():
        median_us, p99_us = tick_percentiles_us(load_scenario(scenario, changes | common))
        detail = f"p99 {p99_us:.0f} µs; {median_us / wheels_us:.2f} times a wheel tick of {wheels_us:.1f} µs"
        figures.append(Figure(f"median tick, {name}", median_us, "µs", at_most=_TARGET_US, detail=detail))
    return figures
