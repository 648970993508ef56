"""Example 9, case 2: the envelope of the three-mode logic, from every attitude.

The margin δ is 0.01 rad, and the offset is removed at a tenth of the rate limit.
"""

import math

from tools.envelope.three_mode import ThreeModeEstimate
from tools.reproduce import Result, Row, holds, near
from tools.reproduce.global_analysis import _example_9 as common
from tools.reproduce.global_analysis._example_9 import DESIGNED_RAD, ROUND_RAD, Expected, model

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
    return Result(rows, [common.plot("Bounds of the three-mode logic", estimates)])
