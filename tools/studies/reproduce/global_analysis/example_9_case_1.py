"""Example 9, case 1: the envelope of the eigenaxis law with a moving target.

Every start within 2 rad and the rate limit, and every target motion up to b times that limit. One unit of τ
is 383 s. The saturation angle φs is 0.1 rad unless it says otherwise. "Bound" is the Lyapunov upper estimate,
and "exact" the worst run found.
"""

from collections.abc import Iterator

from airbearing.tools.studies.envelope.extremal import shoot
from airbearing.tools.studies.envelope.lyapunov import upper_estimate
from airbearing.tools.studies.envelope.spherical import problem, worst_runs
from airbearing.tools.studies.reproduce import Curve, Result, Row, below, near
from airbearing.tools.studies.reproduce.global_analysis import _example_9 as common
from airbearing.tools.studies.reproduce.global_analysis._example_9 import (
    DESIGNED_RAD,
    ROUND_RAD,
    START,
    Expected,
    angle,
    model,
)

_BOUNDS = {
    0.0: Expected((1.300, 0.504, 0.0440), 3.536, 3.255),
    0.1: Expected((1.398, 0.681, 0.146), 0.0377, 0.0313),
    0.2: Expected((1.496, 0.862, 0.344), 0.0753, 0.0626),
    0.4: Expected((1.692, 1.233, 0.821), 0.1745, 0.1452),
}
_EXACT_RAD = {0.0: (1.200, 0.200, 0.0008), 0.2: (1.400, 0.600, 0.0434)}
_SETTLED = 8.0


def run() -> Result:
    rows: list[Row] = []
    estimates: dict[str, common.Estimate] = {}
    for rate, expected in _BOUNDS.items():
        rounded, designed = (upper_estimate(model(each, rate), START) for each in (ROUND_RAD, DESIGNED_RAD))
        estimates[f"b = {rate:g}"] = rounded
        rows += common.rows(f"b = {rate:g}", rounded, designed, expected)
    rows.insert(0, angle("b = 0: bound at τ = 0", estimates["b = 0"](0.0)[0], 2.179))
    exact = [
        Curve(f"b = {rate:g}, exact", *shoot(problem(model(ROUND_RAD, rate), START), 6.0, 21), "dashed")
        for rate in _EXACT_RAD
    ]
    return Result([*rows, *_exact_rows()], [common.plot("Bounds and exact envelopes", estimates, *exact)])


def _exact_rows() -> Iterator[Row]:
    for rate, errors_rad in _EXACT_RAD.items():
        for time, error_rad in enumerate(errors_rad, 1):
            ours = worst_runs(model(ROUND_RAD, rate), START, time)[0]
            yield angle(f"b = {rate:g}: exact at τ = {time}", ours, error_rad)
    for saturation_rad, which, settled, steady_rad in (
        (ROUND_RAD, "", 2.50, 0.0343),
        (DESIGNED_RAD, ", example 8's φs", 2.41, 0.0285),
    ):
        ours = worst_runs(model(saturation_rad, 0.2), START, _SETTLED)[0]
        yield angle(f"b = 0.2: exact steady error{which}", ours, steady_rad)
        times, errors = shoot(problem(model(saturation_rad), START), 4.0, 21)
        last = times[errors > common.ON_TARGET_RAD][-1]
        yield near(f"b = 0: exact τ to 0.01 rad{which}", last, settled, abs=0.02)
    remark = "True of the system, but the upper estimate that the paper draws it from gives 3.26 to 3.54."
    yield below("On target by τ = 3 (1150 s)", last, 3.0, stated=3.0, partly=True, remark=remark)
