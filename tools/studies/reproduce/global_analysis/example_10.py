"""Example 10: the spherically symmetric model of the observatory's star-tracker feedback.

The paper states no result, and its equation has a sign that makes the feedback positive; the reading used
here keeps every printed number. The model is not a bound for a given layout of trackers unless a2 and a3 are
fitted to it.
"""

import numpy as np

from airbearing.tools.studies.envelope.extremal import shoot
from airbearing.tools.studies.envelope.lyapunov import upper_estimate
from airbearing.tools.studies.envelope.model import Ellipsoid, Model
from airbearing.tools.studies.envelope.spherical import problem, worst_runs
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, holds, near

MODEL = Model(a1=10.0, a4=10.0, saturation_rad=0.1, smooth=True, a2=5.5, a3=25.0)
START = Ellipsoid(v1=1.0, v2=1.0)
_TIMES = (0, 1, 5, 10, 20, 25, 30, 40)
_WORST_RAD = (1.047, 1.011, 0.832, 0.610, 0.178, 0.0501, 0.0161, 0.0019)
_GRID_RAD = (1.047, 1.011, 0.832, 0.609, 0.178)
_BOUND_RAD = (1.409, 1.355, 1.134, 0.853, 0.303, 0.109, 0.0397, 0.0064)


def run() -> Result:
    estimate = upper_estimate(MODEL, START, capped=False)
    worst_rad = worst_runs(MODEL, START, _TIMES)
    times, grid_rad = shoot(problem(MODEL, START), _TIMES[-1])
    rows: list[Row] = []
    for time, ours, expected in zip(_TIMES, estimate(_TIMES), _BOUND_RAD, strict=True):
        rows.append(near(f"Upper estimate at t = {time}, rad", ours, expected, rel=0.02))
    for time, ours, expected in zip(_TIMES, worst_rad, _WORST_RAD, strict=True):
        rows.append(near(f"Worst run at t = {time}, rad", ours, expected, rel=0.01 if time <= 20 else 0.05))
    for time, ours, expected in zip(_TIMES, np.interp(_TIMES, times, grid_rad), _GRID_RAD, strict=False):
        rows.append(near(f"Grid of extremals at t = {time}, rad", ours, expected, rel=0.02))
    remark = (
        "The paper's grid of extremals is exact until t = 20, but the late worst case spirals: at "
        f"t = 40 a 41×41 grid is {worst_rad[-1] / grid_rad[-1]:.0f} times too low."
    )
    agrees = grid_rad[-1] > 0.9 * worst_rad[-1]
    rows.append(
        holds("The grid finds the late worst case", agrees, False, stated="yes", partly=True, remark=remark)
    )
    curves = [
        Curve("upper estimate", times[::10], estimate(times[::10])),
        Curve("worst run, by the sweep", _TIMES, worst_rad, "points"),
        Curve("grid of extremals", times, grid_rad, "dashed"),
    ]
    return Result(rows, [Plot("The envelope from above and below", "time", "error, rad", curves, log_y=True)])
