"""Missed ticks over ZeroMQ with the recorder on, beside an empty loop that is paced in the same way."""

import tempfile
from pathlib import Path

import numpy as np

from airbearing.core.vector import Array
from airbearing.drivers.rig import Rig
from airbearing.flight.pacing import Pacer, core_kept_free, enter_real_time
from airbearing.tools.bench._programs import fly
from airbearing.tools.bench.figure import Figure
from airbearing.tools.run.processes import Child, shared
from airbearing.tools.run.scenario import load_scenario

_TURNS = 3
"""The two take turns, since what else the host does changes from minute to minute."""


def measure(quick: bool) -> list[Figure]:
    cases = ((100, 20, 0.0), (1000, 10, 0.1))
    return [
        _compare(rate_hz, pacing, 1 if quick else turn_s, margin_percent)
        for pacing in ("sleep", "spin")
        for rate_hz, turn_s, margin_percent in cases
    ]


def _compare(rate_hz: int, pacing: str, turn_s: int, margin_percent: float) -> Figure:
    changes = {"rig.rate_hz": rate_hz, "rig.pacing": pacing}
    rig, summaries, empty = load_scenario("slew", changes).rig, [], 0
    sets = [f"--set={key}={value}" for key, value in changes.items()]
    before = _cpu_times()
    for _ in range(_TURNS):
        with tempfile.TemporaryDirectory() as folder:
            summaries.append(fly("slew", Path(folder), "--duration", turn_s, *sets))
        empty += _empty_loop_misses(rig, turn_s)
    spent = _cpu_times() - before
    missed, total = sum(summary["missed_ticks"] for summary in summaries), _TURNS * turn_s * rate_hz
    median_us, p99_us = (
        np.median([summary["work_us"][name] for summary in summaries]) for name in ("p50", "p99")
    )
    detail = (
        f"{missed} of {total} missed, the empty loop {empty}; work with the link's p50 {median_us:.0f} µs, "
        f"p99 {p99_us:.0f} µs; a hypervisor took {100 * spent[-1] / spent.sum():.1f}% of the cores"
    )
    excess = 100 * (missed - empty) / total
    return Figure(
        f"{rate_hz} Hz, {pacing}: missed beyond an empty loop",
        excess,
        "% of ticks",
        margin_percent,
        detail=detail,
    )


def _cpu_times() -> Array:
    """The kernel's counts of where the cores' time went. The last is stolen time."""
    return np.array(Path("/proc/stat").read_text().split()[1:9], float)


def _empty_loop_misses(rig: Rig, duration_s: float) -> int:
    missed = shared("q")

    def pace(child: Child) -> None:
        pacer = Pacer(rig.period_ns, rig.pacing == "spin")
        enter_real_time(rig, core)
        for _ in pacer.times(round(duration_s * 1e9), child.keep_going):
            pass
        missed.value = pacer.missed

    with core_kept_free(rig) as core:
        Child("empty", pace).wait(duration_s + 30)
    return int(missed.value)
