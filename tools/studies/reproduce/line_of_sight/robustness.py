"""Is variable-structure control more robust than pulse-width modulation, as the paper says?

Against steady or slow torques it is, by its higher loop gain. Against the paper's own sawtooth the winner
depends on the phase, and VSC burns three times the gas. The plant is the reduced one unless a row says not.
"""

import numpy as np

from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, between, holds, near
from airbearing.tools.studies.reproduce.line_of_sight._runs import (
    CALM,
    LAWS,
    Disturbance,
    pulsed_full,
    pulsed_reduced,
    set_up,
)

_SLOW = {
    "Bias of 3 rad/s²": (Disturbance(bias_rad_s2=3.0), (0.080, 0.0086, 0.0055)),
    "Sawtooth of 5 rad/s² and 1 s": (Disturbance(5.0, 1.0), (0.035, 0.0044, 0.0029)),
}
_PHASES = np.arange(20) / 20
_MEDIAN_RAD, _ON_TIME_S = (0.0021, 0.0017, 0.00095), (1.5, 5.1, 5.2)
_ROLLING = {
    "truth.rate_rad_s": [2.0, 0.0, 0.0],
    "truth.line_of_sight": {"azimuth_rad": 0.5, "elevation_rad": 0.3},
}


def run() -> Result:
    scenarios, rows = {law: set_up(law) for law in LAWS}, list[Row]()
    for name, (disturbance, expected) in _SLOW.items():
        residuals_rad = [pulsed_reduced(each, disturbance).residual_rad for each in scenarios.values()]
        for law, ours, wanted in zip(LAWS, residuals_rad, expected, strict=True):
            rows.append(near(f"{name}, {law}: residual, rad", ours, wanted, rel=0.2))
        ratio = residuals_rad[0] / residuals_rad[1]
        rows.append(between(f"{name}: PWM's residual over VSC's", ratio, 6, 12, stated="above 1"))

    teeth = [Disturbance(peak, phase=phase) for peak in (10.0, -10.0) for phase in _PHASES.tolist()]
    by_phase_rad = {}
    for law, median_rad, on_time_s in zip(LAWS, _MEDIAN_RAD, _ON_TIME_S, strict=True):
        runs = [pulsed_reduced(scenarios[law], disturbance) for disturbance in teeth]
        by_phase_rad[law], name = np.array([ours.residual_rad for ours in runs]), f"40 phases, {law}"
        rows += [
            near(f"{name}: median residual, rad", float(np.median(by_phase_rad[law])), median_rad, rel=0.2),
            near(f"{name}: mean on-time, s", float(np.mean([r.on_time_s for r in runs])), on_time_s, rel=0.1),
        ]
    wins = by_phase_rad["VSC"] < by_phase_rad["PWM"]
    remark = f"VSC leaves less in {wins.sum()} of {len(wins)} phases and directions of the paper's sawtooth."
    rows.append(holds("VSC always beats PWM", all(wins), False, stated="yes", partly=True, remark=remark))

    pwm = pulsed_full(set_up("PWM", _ROLLING | {"control.gains.d": [0.0, 200**0.5, 200**0.5]}), CALM)
    vsc = pulsed_full(set_up("VSC", _ROLLING | {"control.gains.roll_damping_per_s": 0.0}), CALM)
    rows += [
        near("Full body rolling at 2 rad/s, PWM: residual, rad", pwm.residual_rad, 0.017, rel=0.2),
        below("Full body rolling at 2 rad/s, VSC: residual, rad", vsc.residual_rad, 0.01),
    ]
    curves = [Curve(law, np.tile(_PHASES, 2), values, "points") for law, values in by_phase_rad.items()]
    return Result(rows, [Plot("The paper's sawtooth, rising and falling", "phase", "residual, rad", curves)])
