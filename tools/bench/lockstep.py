"""Steps a second in lockstep, beside Basilisk on the same case; and the work of one full tick."""

import importlib.util
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.errors import RunError
from airbearing.core.log.reader import Log
from airbearing.tools.bench import _basilisk
from airbearing.tools.bench._timing import tick_percentiles_us, timed_s
from airbearing.tools.bench.figure import Figure
from airbearing.tools.run.assembly import Plan
from airbearing.tools.run.launcher import Run
from airbearing.tools.run.scenario import Scenario, load_scenario
from airbearing.tools.run.warm_up import assemble

_CASE = Path(__file__).with_name("ideal_scenario.toml")
_SAME_END_RAD = 0.01


def measure(quick: bool) -> list[Figure]:
    figures = []
    for label, rate_hz, duration_s, at_least in (
        ("1 Hz log", 1, 3000, 3.0),
        ("every tick logged", 100, 600, 0.5),
    ):
        scenario = load_scenario(
            _CASE, {"log.rate_hz": rate_hz, "duration_s": duration_s / (50 if quick else 1)}
        )
        figures.append(_side_by_side(label, scenario, at_least, 1 if quick else 5))
    median_us, p99_us = tick_percentiles_us(load_scenario("slew"))
    what = "EKF, law, allocation and telemetry of `slew`, in lockstep"
    return [
        *figures,
        Figure("Full tick, median", median_us, "µs", 50, detail=what),
        Figure("Full tick, p99", p99_us, "µs", 150),
    ]


def _side_by_side(label: str, scenario: Scenario, at_least: float, repeats: int) -> Figure:
    steps, ours_s, theirs_s = scenario.duration_s * scenario.rig.rate_hz, [], []
    for _ in range(repeats):
        seconds, our_end = _ours(scenario)
        ours_s.append(seconds)
        if importlib.util.find_spec("Basilisk") is not None:
            seconds, their_end = _basilisk.run(scenario, scenario.log_period_ns)
            theirs_s.append(seconds)
            if (our_end.inv() * their_end).magnitude() > _SAME_END_RAD:
                raise RunError("Basilisk and Airbearing did not fly the same case")
    ours_us = 1e6 * float(np.median(ours_s)) / steps
    if not theirs_s:
        return Figure(
            f"Lockstep, {label}", ours_us, "µs a step", detail="no yardstick: install the extra `bench`"
        )
    theirs_us = 1e6 * float(np.median(theirs_s)) / steps
    detail = f"{ours_us:.1f} µs a step to disk; Basilisk {theirs_us:.1f} µs to memory"
    return Figure(f"Lockstep, {label}", theirs_us / ours_us, "× Basilisk", at_least=at_least, detail=detail)


def _ours(scenario: Scenario) -> tuple[float, Rotation]:
    """From the first fork until the log is closed."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = timed_s(Run(assemble(Plan(scenario)), Path(folder)).fly)
        return seconds, Rotation.from_quat(Log(folder)["truth"]["quat"][-1])
