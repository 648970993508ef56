"""Missed ticks over ZeroMQ with the recorder on, beside an empty loop that is paced in the same way."""

import tempfile
from pathlib import Path

from drivers.rig import Rig
from flight.pacing import Pacer, enter_real_time
from tools.bench._programs import fly
from tools.bench.figure import Figure
from tools.processes import Child, shared
from tools.scenario import load_scenario


def measure(quick: bool) -> list[Figure]:
    figures = []
    for rate_hz, duration_s, margin in ((100, 2 if quick else 60, 0.0), (1000, 2 if quick else 30, 0.1)):
        with tempfile.TemporaryDirectory() as folder:
            summary = fly("slew", Path(folder), "--duration", duration_s, "--set", f"rig.rate_hz={rate_hz}")
        empty = _empty_loop_misses(load_scenario("slew", {"rig.rate_hz": rate_hz}).rig, duration_s)
        work, late, total = summary["work_us"], summary["late_us"], rate_hz * duration_s
        detail = (
            f"{summary['missed_ticks']} of {total} missed, the empty loop {empty}; work with the link's "
            f"p50 {work['p50']:.0f} µs, p99 {work['p99']:.0f} µs; lateness p99 {late['p99']:.0f} µs"
        )
        excess = 100 * (summary["missed_ticks"] - empty) / total
        figures.append(
            Figure(f"{rate_hz} Hz: missed beyond an empty loop", excess, "% of ticks", margin, detail=detail)
        )
    return figures


def _empty_loop_misses(rig: Rig, duration_s: float) -> int:
    missed = shared("q")

    def pace(child: Child) -> None:
        pacer = Pacer(rig.period_ns, rig.pacing == "spin")
        enter_real_time(rig)
        for _ in pacer.times(round(duration_s * 1e9), child.keep_going):
            pass
        missed.value = pacer.missed

    Child("empty", pace).wait(duration_s + 30)
    return int(missed.value)
