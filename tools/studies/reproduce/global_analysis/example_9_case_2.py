"""Example 9, case 2: the envelope of the three-mode logic, from every attitude.

The margin δ is 0.01 rad, and the offset is removed at a tenth of the rate limit. The flight cycle then flies
the observatory from half a turn and near it, at rest and at the rate limit.
"""

import math
from collections.abc import Iterator

import numpy as np

from airbearing.drivers.devices.wheel import Wheel
from airbearing.tools.studies.envelope.three_mode import ThreeModeEstimate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, holds, near
from airbearing.tools.studies.reproduce.global_analysis import _example_9 as common
from airbearing.tools.studies.reproduce.global_analysis._example_9 import (
    DESIGNED_RAD,
    ROUND_RAD,
    Expected,
    model,
)
from airbearing.tools.studies.reproduce.global_analysis._observatory import sampled, set_up

_BOUNDS = {
    0.0: Expected((2.367, 1.480, 0.658), 4.745, 4.454),
    0.2: Expected((2.556, 1.860, 1.195), 0.0753, 0.0626),
}


def run() -> Result:
    nominal = ThreeModeEstimate(model(ROUND_RAD))
    rows: list[Row] = [
        near("Level a of the single-mode region", nominal.entry_level, 22.032, abs=0.001),
        near("Largest error at rest in it, rad", math.pi - nominal.offset_rad, 3.0452, abs=0.001),
        holds("Stable from every attitude", nominal.steady_rad < 1e-6, stated="yes"),
    ]
    estimates: dict[str, common.Estimate] = {}
    for rate, expected in _BOUNDS.items():
        rounded, designed = (ThreeModeEstimate(model(each, rate)) for each in (ROUND_RAD, DESIGNED_RAD))
        estimates[f"b = {rate:g}"] = rounded
        rows += common.rows(f"b = {rate:g}", rounded, designed, expected)
    bound, flown = ThreeModeEstimate(model(DESIGNED_RAD)), list(_flown())
    t, bound_rad = flown[0].x, bound(flown[0].x)
    share = np.max((np.array([run.y for run in flown]) / bound_rad)[:, bound_rad < math.pi])
    rows.append(below("Flight cycle: largest share of the bound, once under π", share, 1.0))
    rows.append(below("Flight cycle: error at τ = 4.45, rad", max(np.take(run.y, -1) for run in flown), 0.01))
    curves = [*flown, Curve("bound", t, bound_rad)]
    runs = Plot("The flight cycle, with example 8's gains", "normalised time τ", "error, rad", curves)
    return Result(rows, [common.plot("Bounds of the three-mode logic", estimates), runs])


def _flown() -> Iterator[Curve]:
    k1, k2, axis = 8.19149e-5, 0.0313859, np.array([2.0, -1.0, 2.0]) / 3
    gains, across = (
        {"k1": k1, "k2": k2, "saturation_rad": DESIGNED_RAD},
        np.array([1.0, 2.0, 0.0]) / math.sqrt(5),
    )
    for error_rad, rate in ((math.pi, 0 * axis), (math.pi, across), (3.1, axis), (3.0, axis), (3.1, -axis)):
        scenario = set_up("three_mode", gains, error_rad * axis, 4.45 * k2 / k1, rate_hz=2)
        rate_rad_s, rig = rate * k1 / k2, scenario.rig
        # The wheels cancel the body's momentum, since this case has no gyroscopic coupling.
        speeds_rad_s = -(rig.body.inertia_kg_m2 @ rate_rad_s) / [
            wheel.inertia_kg_m2 for wheel in rig.of(Wheel)
        ]
        start = {"truth.rate_rad_s": rate_rad_s.tolist(), "truth.wheel_speed_rad_s": speeds_rad_s.tolist()}
        motion = sampled(scenario.changed(start))
        yield Curve("runs", motion.t_s[::20] * k1 / k2, motion.error_rad[::20], "faint")
