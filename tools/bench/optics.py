"""The rates that the relay's optical loops hold in real time, and what they cost."""

import tempfile
import time
from pathlib import Path
from typing import get_args

import numpy as np

from airbearing.core.log.reader import Log
from airbearing.drivers.devices.mirror import Role
from airbearing.flight.pacing import Pacer
from airbearing.ground.report.panels.relay import loop_rates_hz
from airbearing.tools.bench._programs import fly
from airbearing.tools.bench.figure import Figure
from airbearing.tools.run.optics.table import OpticalTable

_BOTH_MIRRORS_FROM_S = 21.0


def measure(quick: bool) -> list[Figure]:
    return [*_costs(0.2 if quick else 2.0), *_in_real_time(quick)]


def _costs(duration_s: float) -> list[Figure]:
    """In lockstep, with the simulated bench; the cameras' share is what they add to that."""
    spent_s = {}
    for role in get_args(Role):
        table, start_s = OpticalTable(role), time.process_time()
        while table.t_ns < duration_s * 1e9:
            table.tick()
        spent_s[role] = (time.process_time() - start_s) / duration_s
    rig = table.bus.rig
    frames_hz = rig.devices["narrow_camera"][0].rate_hz or rig.rate_hz
    return [
        Figure("Optical tick, with the simulated bench", 1e6 * spent_s["jitter"] / rig.rate_hz, "µs"),
        Figure(
            "Two narrow frames, rendered and tracked",
            1e6 * (spent_s["fine"] - spent_s["jitter"]) / frames_hz,
            "µs",
        ),
    ]


def _empty_loop_hz(rate_hz: float, duration_s: float) -> float:
    return sum(1 for _ in Pacer(round(1e9 / rate_hz), spin=False).times(duration_s * 1e9)) / duration_s


def _in_real_time(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        summary = fly("relay", Path(folder, "run"), *(["--duration", 2] if quick else []))
        log = Log(Path(folder, "run"))
        rates_hz, beam = loop_rates_hz(log), log["truth/beam"]
    figures = []
    for role, (asked_hz, held_hz) in rates_hz.items():
        empty_hz = _empty_loop_hz(asked_hz, 0.5 if quick else 5.0)
        detail = (
            f"of {asked_hz:g} Hz, beside the whole simulated relay; an empty loop alone: {empty_hz:.0f} Hz"
        )
        figures.append(
            Figure(f"{role.capitalize()} mirror's loop in real time", held_hz, "Hz", detail=detail)
        )
    missed = 100 * summary["missed_ticks"] / (summary["ticks"] + summary["missed_ticks"])
    detail = f"its work has a median of {summary['work_us']['p50']:.0f} µs"
    figures.append(Figure("Attitude ticks missed beside the optical loops", missed, "%", detail=detail))
    if not quick:
        miss_urad = 1e6 * np.sqrt(np.mean(beam["miss_rad"][beam["t_s"] >= _BOTH_MIRRORS_FROM_S] ** 2))
        figures.append(Figure("Beam error with both mirrors, in real time", float(miss_urad), "µrad rms"))
    return figures
