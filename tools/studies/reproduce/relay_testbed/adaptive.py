"""Adaptive tracking of equation 13, with an inertia that starts 30% low and without its products.

The paper gives no inertia or gains, and says that every adaptive law beats the classical one. Ours is
continuous control with ideal torque; the sampled figure is the scenario adaptive-tracking, on CMGs with noisy
sensors.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from airbearing.core.vector import ZERO, Array
from airbearing.tools.library.index import built_ins
from airbearing.tools.library.scenarios.relay_trajectory import reference as equation_13
from airbearing.tools.run.scenario import Scenario, load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, holds, near
from airbearing.tools.studies.reproduce._continuous import (
    BareLaw,
    Body,
    Motion,
    Reference,
    fly,
    integrate,
    through,
    turning,
)

_EXPECTED_DEG = {
    "classical": (0.0706, 0.248),
    "adaptive3": (0.0245, 0.054),
    "adaptive6": (0.0164, 0.052),
    "adaptive9": (0.0153, 0.052),
}
_T_S, _EDGES_S = np.linspace(0, 60, 1201), (10.0, 18.0, 20.0)


def run() -> Result:
    reference = _reference()
    wanted = Rotation.from_quat([reference(t_s)[0] for t_s in _T_S])
    rows, errors_deg = [], {}
    for law, expected_deg in _EXPECTED_DEG.items():
        scenario = _set_up(law)
        ours = _fly(scenario, reference, scenario.rig.body.inertia_kg_m2)
        ticked = simulate(scenario, keep=["error", "state"])
        errors_deg[law] = np.degrees((wanted.inv() * ours.attitude).magnitude())
        sampled_deg = _rms_and_peak(ticked["error"]["t_s"], np.degrees(ticked["error"]["attitude_rad"]))
        figures = zip(
            ("rms", "peak"), _rms_and_peak(_T_S, errors_deg[law]), expected_deg, sampled_deg, strict=True
        )
        rows += [near(f"{law}: {name} error, deg", x, e, rel=0.1, sampled=s) for name, x, e, s in figures]
    true_kg_m2 = scenario.truth["inertia_kg_m2"]
    exact = _fly(_set_up("classical"), reference, true_kg_m2)
    exact_deg = math.degrees((wanted.inv() * exact.attitude).magnitude().max())
    rows += [
        below("classical, with the true inertia: peak error, deg", exact_deg, 1e-4),
        *_claims(errors_deg),
        *_trajectory_rows(ticked["state"], ours.rate_rad_s @ true_kg_m2),
    ]
    curves = [Curve(law, _T_S, values) for law, values in errors_deg.items()]
    return Result(rows, [Plot("Tracking error", "time, s", "error, deg", curves)])


def _set_up(law: str) -> Scenario:
    gains = {"kp": 200.0, "kd": 200.0}
    if law != "classical":
        gains |= {"lambda_per_s": 0.5, "gamma": 1e7, "gamma_p": 1e5}
    control = {"law": law, "gains": gains}
    return load_scenario(built_ins("scenario")["adaptive-tracking"], {"control": control, "require": {}})


def _fly(scenario: Scenario, reference: Callable[[float], Reference], known_kg_m2: ArrayLike) -> Motion:
    law, body = BareLaw(scenario), Body(scenario.truth["inertia_kg_m2"], stored_nms=ZERO)
    law.state["inertia_kg_m2"] = known_kg_m2
    learned = ["inertia_kg_m2", "momentum_lab_nms"] * (scenario.control["law"] != "classical")
    return fly(law, body, _T_S, reference, learned, _EDGES_S, 1e-7)


def _reference() -> Callable[[float], Reference]:
    """Equation 13 integrated from rest, apart from the product's guidance."""

    def acceleration_rad_s2(now_s: float) -> Array:
        return np.radians(equation_13(now_s)["acceleration_deg_s2"])

    def slope(now_s: float, x: Array) -> Array:
        return np.array([*turning(x[:4], x[4:]), *acceleration_rad_s2(now_s)])

    t_s = np.linspace(0, _T_S[-1], 6001)
    x = integrate(slope, np.array([0.0, 0, 0, 1, 0, 0, 0]), t_s, _EDGES_S, 1e-10)
    smooth = through(t_s, x[:, :4], x[:, 4:], 0 * x[:, 4:])
    return lambda now_s: (*smooth(now_s)[:2], acceleration_rad_s2(now_s))


def _rms_and_peak(t_s: Array, errors_deg: Array, from_s: float = 10.0) -> tuple[float, float]:
    counted_deg = errors_deg[t_s >= from_s]
    return math.sqrt(np.mean(counted_deg**2)), counted_deg.max()


def _claims(errors_deg: dict[str, Array]) -> list[Row]:
    classical, *adaptive = (_rms_and_peak(_T_S, values)[0] for values in errors_deg.values())
    late_classical, late_three, *_ = (_rms_and_peak(_T_S, values, 40.0)[0] for values in errors_deg.values())
    remark = (
        f"It cannot cancel the products of inertia: classical control leaves {late_classical:.3f} deg too."
    )
    return [
        holds("Every adaptive law beats the classical one", max(adaptive) < classical, stated="yes"),
        near("adaptive3: rms error from 40 s, deg", late_three, 0.018, rel=0.1, partly=True, remark=remark),
    ]


def _trajectory_rows(state: dict[str, Any], momentum_nms: Array) -> list[Row]:
    """Of the reference that the flight cycle's guidance made."""
    rates_deg_s, rows = np.degrees(state["reference_rate_rad_s"]), []
    for name, axis, t_s, expected in (
        ("Yaw", 2, 18, -1.5708),
        ("Yaw", 2, 20, -2.6979),
        ("Roll", 0, 60, -0.1814),
    ):
        rate_deg_s = float(np.interp(t_s, state["t_s"], rates_deg_s[:, axis]))
        rows.append(near(f"{name} rate of the reference at {t_s} s, deg/s", rate_deg_s, expected, abs=1e-3))
    peak_nms, sampled_nms = (
        np.linalg.norm(h, axis=1).max() for h in (momentum_nms, state["stored_momentum_nms"])
    )
    return [*rows, near("Peak stored momentum, N m s", peak_nms, 8.7, abs=0.2, sampled=sampled_nms)]
