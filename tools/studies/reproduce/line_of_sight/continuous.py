"""The continuous law, from an azimuth of 1.5658 rad and an elevation of 0.1 rad.

The paper states its gains and that the azimuth overshoots, but no figures. The sampled figure is that of the
flight cycle at 10 kHz on thrusters strong enough not to saturate: the law starts at 14,000 rad/s², and
at 100 Hz no actuator could follow it.
"""

import math

import numpy as np

from airbearing.core.tables import dump
from airbearing.drivers.devices.thruster import Thruster
from airbearing.tools.run.scenario import Scenario
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, holds, near
from airbearing.tools.studies.reproduce.line_of_sight._runs import (
    CALM,
    SAWTOOTH,
    Run,
    continuous_full,
    continuous_reduced,
    pulsed_full,
    set_up,
)

# Azimuth's settling time and lowest value, then elevation's settling time in the reduced and the full plant.
_EXPECTED = {"off": (CALM, 0.718, -0.3223, 0.225, 0.001), "on": (SAWTOOTH, 0.722, -0.3163, 0.185, 0.001)}
_POLE_PER_S = 5 * math.sqrt(2)


def run() -> Result:
    scenario, rows, curves = set_up("PWM"), list[Row](), []
    for state, (disturbance, settling_s, lowest_rad, reduced_s, full_s) in _EXPECTED.items():
        full, reduced = continuous_full(scenario, disturbance), continuous_reduced(scenario, disturbance)
        ticked, name = pulsed_full(_unsaturated(scenario), disturbance), f"Sawtooth {state}"
        for plant, ours, elevation_s in (("reduced", reduced, reduced_s), ("full", full, full_s)):
            sampled = _figures(ticked) if ours is full else (None,) * 3
            for quantity, value, expected, tolerance, beside in zip(
                ("azimuth settles, s", "lowest azimuth, rad", "elevation settles, s"),
                _figures(ours),
                (settling_s, lowest_rad, elevation_s),
                (0.005, 0.002, 0.005),
                sampled,
                strict=True,
            ):
                rows.append(
                    near(f"{name}, {plant}: {quantity}", value, expected, abs=tolerance, sampled=beside)
                )
        residual = f"{name}: residual, rad", full.residual_rad
        if disturbance is CALM:
            rows += [below(*residual, 1e-5), *_calm_rows(full, reduced, ticked)]
            curves += [
                Curve("azimuth", full.t_s[:1500], full.azimuth_rad[:1500]),
                Curve("elevation, full body", full.t_s[:1500], full.elevation_rad[:1500]),
                Curve("elevation, reduced model", full.t_s[:1500], reduced.elevation_rad[:1500], "dashed"),
            ]
        else:
            rows.append(near(*residual, 0.00161, rel=0.03, sampled=ticked.residual_rad))
    rows += [*_quaternion_rows(curves), _small_angle_row()]
    return Result(rows, [Plot("Continuous control, no disturbance", "time, s", "angle, rad", curves)])


def _unsaturated(scenario: Scenario) -> Scenario:
    valves = [dump(t) | {"force_n": 2000 * t.force_n, "min_pulse_s": 0.0} for t in scenario.rig.of(Thruster)]
    return scenario.changed({"rig.rate_hz": 10_000, "rig.thruster": valves, "log.rate_hz": 1000})


def _figures(run: Run) -> tuple[float, float, float]:
    return run.settling_s(run.azimuth_rad), run.azimuth_rad.min(), run.settling_s(run.elevation_rad)


def _calm_rows(full: Run, reduced: Run, ticked: Run) -> list[Row]:
    gap_rad = np.abs(full.elevation_rad - reduced.elevation_rad).max()
    remark = f"They hold for small angles or one axis. Here the elevations differ by up to {gap_rad:.2f} rad."
    half = np.searchsorted(full.t_s, 0.5)
    return [
        near(
            "Azimuth at 0.5 s, rad",
            full.azimuth_rad[half],
            -0.15258,
            abs=2e-4,
            sampled=ticked.azimuth_rad[half],
        ),
        near("Elevation at 0.5 s, reduced, rad", reduced.elevation_rad[half], 0.01204, abs=2e-4),
        near("Elevation at 0.5 s, full, rad", full.elevation_rad[half], -0.00008, abs=2e-4),
        holds(
            "The reduced equations are exact", gap_rad < 1e-3, False, stated="yes", partly=True, remark=remark
        ),
    ]


def _quaternion_rows(curves: list[Curve]) -> list[Row]:
    scenario = set_up("PWM", {"control.gains.form": "quaternion", "duration_s": 1.5})
    ours, ticked = continuous_full(scenario, CALM), pulsed_full(_unsaturated(scenario), CALM)
    curves.append(Curve("azimuth, quaternion form", ours.t_s, ours.azimuth_rad))
    remark = "The paper derives the quaternion form, but only the tangent form gives its overshoot."
    settling_s, lowest_rad, _ = _figures(ours)
    return [
        near(
            "Quaternion form: azimuth settles, s", settling_s, 0.774, abs=0.005, sampled=_figures(ticked)[0]
        ),
        holds(
            "Quaternion form: azimuth overshoots",
            lowest_rad < -1e-3,
            False,
            stated="yes",
            partly=True,
            remark=remark,
        ),
    ]


def _small_angle_row() -> Row:
    start = {"azimuth_rad": 1e-3, "elevation_rad": 0.0}
    ours = continuous_full(set_up("PWM", {"truth.line_of_sight": start, "duration_s": 1.5}), CALM)
    ideal = (1 + _POLE_PER_S * ours.t_s) * np.exp(-_POLE_PER_S * ours.t_s)
    gap = np.abs(ours.azimuth_rad / start["azimuth_rad"] - ideal).max()
    return below("Small angles: gap from a double pole at −5√2, as a share", gap, 1e-4, stated="double pole")
