"""Pulse-width modulation and variable-structure control, from the same start.

Every figure is the flight cycle's, at 100 Hz: against the simulator for the full body, and against two
double integrators for the paper's reduced model. The paper does not give the dead zone; 0.05 rad/s is ours.
"""

import numpy as np

from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, holds, near
from airbearing.tools.studies.reproduce.line_of_sight._runs import (
    CALM,
    SAWTOOTH,
    Run,
    continuous_full,
    pulsed_full,
    pulsed_reduced,
    set_up,
)

# Azimuth's settling time and lowest value; elevation's settling time, reduced and full; a bound on the rest.
# With no sawtooth the bound is the dead band and 5%: 2ε/c for VSC, and 0.2 T/k for pulses of a tenth or more,
# the layer being PWM with k = cT/ε.
_EXPECTED = {
    ("PWM", CALM): (0.672, -0.038, 0.178, 0.030, 0.021),
    ("VSC", CALM): (1.249, -0.283, 0.125, 0.029, 0.0105),
    ("VSC, layer", CALM): (1.257, -0.283, 0.128, 0.029, 0.0021),
    ("PWM", SAWTOOTH): (0.692, -0.037, 0.153, 0.046, 0.003),
    ("VSC", SAWTOOTH): (1.242, -0.266, 0.114, 0.045, 0.008),
    ("VSC, layer", SAWTOOTH): (1.259, -0.282, 0.115, 0.044, 0.0015),
}
_QUATERNION_SETTLING_S = {"PWM": 0.948, "VSC": 0.696}


def run() -> Result:
    rows, runs = list[Row](), {}
    for (law, disturbance), (settling_s, lowest_rad, *elevations_s, bound_rad) in _EXPECTED.items():
        plants = {"reduced": pulsed_reduced, "full": pulsed_full}
        for (plant, fly), elevation_s in zip(plants.items(), elevations_s, strict=True):
            ours = runs[law, disturbance] = fly(set_up(law), disturbance)
            name = f"{law}, sawtooth {'off' if disturbance is CALM else 'on'}, {plant}"
            margin_rad = 0.005 if law == "PWM" else 0.015
            rows += [
                near(f"{name}: azimuth settles, s", ours.settling_s(ours.azimuth_rad), settling_s, abs=0.03),
                near(f"{name}: lowest azimuth, rad", ours.azimuth_rad.min(), lowest_rad, abs=margin_rad),
                near(
                    f"{name}: elevation settles, s",
                    ours.settling_s(ours.elevation_rad),
                    elevation_s,
                    abs=0.03,
                ),
                below(f"{name}: worst steady angle, rad", np.abs(ours.steady_rad).max(), bound_rad)
                if disturbance is CALM
                else below(f"{name}: residual, rad", ours.residual_rad, bound_rad),
            ]
    for law, settling_s in _QUATERNION_SETTLING_S.items():
        ours = pulsed_full(set_up(law, {"control.gains.form": "quaternion"}), CALM)
        name = f"{law}, quaternion form: azimuth settles, s"
        rows.append(near(name, ours.settling_s(ours.azimuth_rad), settling_s, abs=0.03))
    rows += _claims(continuous_full(set_up("PWM"), CALM), runs["PWM", CALM], runs["VSC", CALM])
    shown = {law: ours for (law, disturbance), ours in runs.items() if disturbance is SAWTOOTH}
    turn = [Curve(law, ours.t_s[:200], ours.azimuth_rad[:200]) for law, ours in shown.items()]
    steady = [Curve(law, ours.t_s[400:], ours.azimuth_rad[400:]) for law, ours in shown.items()]
    titles = "The turn, with the sawtooth", "What the sawtooth leaves"
    return Result(
        rows, [Plot(t, "time, s", "azimuth, rad", c) for t, c in zip(titles, (turn, steady), strict=True)]
    )


def _claims(continuous: Run, pwm: Run, vsc: Run) -> list[Row]:
    lowest_rad = [ours.azimuth_rad.min() for ours in (continuous, pwm, vsc)]
    crossing_s = [ours.t_s[np.argmax(ours.azimuth_rad < 0)] for ours in (continuous, pwm, vsc)]
    return [
        holds("The azimuth overshoots under all three laws", max(lowest_rad) < -0.02, stated="yes"),
        holds("Saturation slows the first approach", crossing_s[0] < min(crossing_s[1:]), stated="yes"),
        holds("PWM reduces the overshoot", lowest_rad[1] > lowest_rad[0], stated="yes"),
    ]
