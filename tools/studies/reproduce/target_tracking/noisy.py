"""Measurements with 10 and 1 degrees of noise, taken as 3σ of an angle about a random axis.

Every run is the whole flight cycle's. The paper's 10 degree figures are means of 100 runs; these are means
of 30 or 6, to keep the command short. `airbearing montecarlo hubble --runs 100` makes the whole study.
"""

import numpy as np

from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, below, between
from airbearing.tools.studies.reproduce.target_tracking._hubble import ORBIT, final_errors, set_up

_DOUBTFUL = "The paper's rate figure is above that for ten times the noise, so it may be a misprint."
_CASES = {
    "10° noise": (10.0, {}, 30, (1.3, 0.00052)),
    "1° noise": (1.0, {}, 6, (0.04, 0.00017)),
    "Gravity gradient, 10° noise": (10.0, ORBIT, 6, (0.75, 0.00091)),
    "Gravity gradient, 1° noise": (1.0, ORBIT, 6, (0.075, 0.0024)),
}


def run() -> Result:
    rows, curves, finals = [], [], {}
    for name, (noise_deg, changes, count, stated) in _CASES.items():
        scenario = set_up(noise_deg, changes)
        runs = [simulate(scenario, {"seed": seed}, keep=["error"]) for seed in range(count)]
        finals[name] = np.array([final_errors(each) for each in runs])
        for unit, ours, ceiling in zip(("deg", "deg/s"), finals[name].mean(axis=0), stated, strict=True):
            remark = _DOUBTFUL if ceiling == 0.0024 else ""
            rows.append(
                below(f"{name}: mean of {count}, {unit}", ours, ceiling, stated=ceiling, remark=remark)
            )
        errors = runs[0]["error"]
        curves.append(Curve(name, errors["t_s"], np.degrees(errors["attitude_rad"])))
    (mean_deg, mean_deg_s), (worst_deg, worst_deg_s) = finals["10° noise"].mean(0), finals["10° noise"].max(0)
    rows += [
        between("10° noise: the mean against an independent model, deg", mean_deg, 0.17, 0.24),
        between("10° noise: the mean against an independent model, deg/s", mean_deg_s, 0.00027, 0.00042),
        below("10° noise: the worst run, deg", worst_deg, 0.5, stated="about 1"),
        below("10° noise: the worst run, deg/s", worst_deg_s, 0.0015, stated="about 0.001"),
    ]
    spread = [Curve(name, values[:, 0], values[:, 1], "points") for name, values in finals.items()]
    return Result(
        rows,
        [
            Plot("One run of each case", "time, s", "error, deg", curves, log_y=True),
            Plot("Final errors", "attitude, deg", "rate, deg/s", spread, log_y=True, log_x=True),
        ],
    )
