"""Example 8: the observatory's design, and a turn of 2 rad about (1, 1, 1) from rest.

The gains are the law's own defaults for the paper's torque and rate limit. The paper does not give its start,
so its times are a guide only. The flight cycle runs at 10 Hz.
"""

import math

import numpy as np

from airbearing.drivers.devices.wheel import Wheel
from airbearing.drivers.rig import Rig
from airbearing.flight.capacity import Capacity
from airbearing.flight.laws._meyer import SaturatedGains, saturated_defaults
from airbearing.flight.tuning import Tuning
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.reproduce import Curve, Plot, Result, near
from airbearing.tools.studies.reproduce.global_analysis._observatory import (
    SCENARIO,
    Motion,
    continuous,
    sampled,
    set_up,
)

_DUMPED_TO_NMS = 1.0
# The expected value; its tolerance in seconds, or else 1%; and what the paper states.
_EXPECTED = {
    "Acceleration ends, s": (95.5, 1, "about 100"),
    "Braking starts, s": (766.4, 1, "about 750"),
    "First within 0.01 rad, s": (798.5, 2, "–"),
    "Within 0.01 rad for good, s": (890.3, 2, "–"),
    "Error at 500 s, rad": (0.7782, 0, "–"),
    "Overshoot, rad": (0.0248, 0, "–"),
    "Peak wheel torque, N m": (0.0667, 0, "≤ 0.231"),
    "Peak wheel momentum, N m s": (2.125, 0, "≤ 4.68"),
}


def run() -> Result:
    rig = load_scenario(SCENARIO).rig
    gains = design(rig)
    scenario = set_up("eigenaxis", gains, np.full(3, 2 / math.sqrt(3)), 1200.0)
    smooth, ticked = continuous(scenario), sampled(scenario)
    rows = [
        near("Rate limit, mrad/s", 1e3 * gains["k1"] / gains["k2"], 2.60993, rel=1e-5, stated=2.61),
        near("k1, 1/s²", gains["k1"], 8.19149e-5, rel=1e-5),
        near("k2, 1/s", gains["k2"], 0.0313859, rel=1e-5),
        near("Saturation angle, rad", gains["saturation_rad"], 0.0831562, rel=1e-5),
    ]
    figures = zip(_EXPECTED.items(), _figures(smooth, rig, gains), _figures(ticked, rig, gains), strict=True)
    for (name, (expected, margin_s, stated)), ours, by_cycle in figures:
        rows.append(
            near(
                name,
                ours,
                expected,
                rel=0 if margin_s else 0.01,
                abs=margin_s,
                stated=stated,
                sampled=by_cycle,
            )
        )
    errors = [
        Curve("continuous", smooth.t_s, smooth.error_rad),
        Curve("flight cycle", ticked.t_s, ticked.error_rad, "dashed"),
    ]
    torques = [
        Curve(axis, smooth.t_s, values) for axis, values in zip("xyz", smooth.torque_nm.T, strict=True)
    ]
    plots = [Plot("Error", "time, s", "rad", errors), Plot("Torque on the body", "time, s", "N m", torques)]
    return Result(rows, plots)


def design(rig: Rig) -> dict[str, float]:
    wheel, moments = rig.of(Wheel)[0], np.diag(rig.body.inertia_kg_m2)
    cruise_rad_s = (wheel.inertia_kg_m2 * wheel.max_speed_rad_s - _DUMPED_TO_NMS) / moments.max()
    tuning = Tuning(
        moments,
        wheel.max_torque_nm / moments.max(),
        cruise_rad_s,
        math.inf,
        Capacity.round(wheel.max_torque_nm),
    )
    return {name: float(gain) for name, gain in saturated_defaults(SaturatedGains(), tuning).items()}


def _figures(motion: Motion, rig: Rig, gains: dict[str, float]) -> list[float]:
    t_s, error_rad = motion.t_s, motion.error_rad
    cruising = np.linalg.norm(motion.rate_rad_s, axis=1) >= 0.95 * gains["k1"] / gains["k2"]
    first = int(np.argmax(error_rad <= 0.01))
    return [
        t_s[np.argmax(cruising)],
        t_s[np.argmax(error_rad <= gains["saturation_rad"])],
        t_s[first],
        t_s[error_rad > 0.01][-1],
        float(np.interp(500, t_s, error_rad)),
        error_rad[first:].max(),
        np.abs(motion.torque_nm).max(),
        np.abs(motion.rate_rad_s @ rig.body.inertia_kg_m2).max(),
    ]
