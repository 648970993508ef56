"""The jitter mirror: integral plus inverse control, and the circular search.

The paper describes both in words only. Every figure is measured on the product's loop and simulated bench at
5 kHz, with our numbers: a 200 Hz mirror with ζ = 0.05, k_i = 400 /s and a 1 kHz filter.
"""

import cmath
import math

import numpy as np
from scipy.optimize import brentq

from airbearing.core.messages import LoopState
from airbearing.tools.run.optics.table import OpticalTable
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, holds, near

_QUIET = {"rig.position_sensor.0.noise_m": 0}
_ROTOR_HZ = 2500 / 60
_FIELD_RAD, _CAPTURE_RAD, _TARGETS = 10e-3, 1e-3, 200
_GOLDEN_RAD = math.pi * (3 - math.sqrt(5))


def run() -> Result:
    table = OpticalTable("jitter", _QUIET)

    def left_db(frequency_hz: float) -> float:
        return -20 * math.log10(abs(1 + table.loop_gain(frequency_hz)))

    rows = [
        near(f"Jitter left at {hz:.4g} Hz, dB", left_db(hz), expected, abs=0.3)
        for hz, expected in ((1.0, -36.1), (10.0, -16.2), (_ROTOR_HZ, -4.75))
    ]
    crossover_hz = brentq(lambda hz: abs(table.loop_gain(hz)) - 1, 30, 120, xtol=0.01)
    margin_deg = math.degrees(cmath.phase(-table.loop_gain(crossover_hz)))
    rows += [near("Crossover, Hz", crossover_hz, 64, abs=2), near("Phase margin, deg", margin_deg, 79, abs=2)]
    rows += [
        holds(f"Stable with the real resonance at {hz} Hz", _is_stable(hz), hz != 160)
        for hz in (160, 180, 240)
    ]
    frequencies_hz = np.geomspace(1, 1000, 25)
    curve = Curve("jitter left", frequencies_hz, [left_db(hz) for hz in frequencies_hz])
    return Result(
        rows + _search(), [Plot("What the loop leaves", "frequency, Hz", "dB", [curve], log_x=True)]
    )


def _is_stable(resonance_hz: float) -> bool:
    table = OpticalTable("jitter", _QUIET | {"truth.rig.mirror.0.resonance_hz": resonance_hz})
    table.setting["arriving_rad"] = 1e-5, 0.0
    return bool(np.abs(table.run(1.0)[0][-500:]).max() < 1e-6)


def _search() -> list[Row]:
    times_s, sparse_s = _times_to_find(1.5 * _CAPTURE_RAD), _times_to_find(3 * _CAPTURE_RAD)
    return [
        near("Search at a pitch of 1.5 capture radii: found, %", 100 * len(times_s) / _TARGETS, 100),
        near("The same: mean time, s", float(np.mean(times_s)), 0.20, rel=0.1),
        near("The same: worst time, s", max(times_s), 0.46, rel=0.1),
        near("At a pitch of 3: found, %", 100 * len(sparse_s) / _TARGETS, 68, rel=0.1),
    ]


def _times_to_find(pitch_rad: float) -> list[float]:
    """On the way out, for beams spread evenly over the field. Those that are missed have no entry."""
    table = OpticalTable("jitter", _QUIET | {"control.mirrors.jitter.search_pitch_rad": pitch_rad})
    way_out_s = math.pi * (_FIELD_RAD + pitch_rad) ** 2 / pitch_rad / (500 * _CAPTURE_RAD)
    times_s = []
    for number in range(_TARGETS):
        place_rad = cmath.rect(_FIELD_RAD * math.sqrt((number + 0.5) / _TARGETS), number * _GOLDEN_RAD)
        table.command["steer"], table.setting["arriving_rad"] = False, (place_rad.real, place_rad.imag)
        table.tick()
        table.t_ns += 300_000_000  # The mirror comes to rest at its centre.
        table.tick()
        table.command["steer"], start_ns = True, table.t_ns
        while table.mirror["loop"] != LoopState.TRACKING and table.t_ns - start_ns < way_out_s * 1e9:
            table.tick()
        if table.mirror["loop"] == LoopState.TRACKING:
            times_s.append((table.t_ns - start_ns) / 1e9)
    return times_s
