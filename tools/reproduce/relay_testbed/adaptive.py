"""Adaptive tracking of equation 13, with an inertia that starts 30% low and without its products.

The paper gives no inertia or gains, and says that every adaptive law beats the classical one. Ours is
continuous control with ideal torque; the sampled figure is the scenario adaptive-tracking, on CMGs with noisy
sensors. The last rows use a richer trajectory, since equation 13 never excites pitch.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.rotation import Quat, compose
from drivers.vector import ZERO, Array
from tools.library import built_ins
from tools.reproduce import Curve, Plot, Result, Row, below, holds, near
from tools.reproduce._continuous import BareLaw, Body, Motion, Reference, fly, integrate, through
from tools.scenario import Scenario, load_scenario
from tools.scenarios.relay_trajectory import reference as equation_13
from tools.simulation import simulate

_EXPECTED_DEG = {
    "classical": (0.0706, 0.248),
    "adaptive3": (0.0245, 0.054),
    "adaptive6": (0.0164, 0.052),
    "adaptive9": (0.0153, 0.052),
}
_TRUE_KG_M2 = np.array([[130.0, 3, 10], [3, 175, -2], [10, -2, 180]])
_TRUE_THETA = _TRUE_KG_M2[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)]
_T_S, _EDGES_S = np.linspace(0, 60, 1201), (10.0, 18.0, 20.0)
_RICH_RAD_S, _RICH_STORED_NMS = np.array([0.5, 0.7, 0.9]), (2.0, -1.0, 3.0)


def run() -> Result:
    reference = _integrated(lambda t_s: equation_13(t_s)["acceleration_deg_s2"], 60, _EDGES_S)
    wanted = Rotation.from_quat([reference(t_s)[0] for t_s in _T_S])
    rows, errors_deg = [], {}
    for law, expected_deg in _EXPECTED_DEG.items():
        scenario = _set_up(law)
        ours, ticked = _fly(scenario, _T_S, reference, ZERO), simulate(scenario, keep=["error", "state"])
        errors_deg[law] = np.degrees((wanted.inv() * ours.attitude).magnitude())
        sampled_deg = _rms_and_peak(ticked["error"]["t_s"], np.degrees(ticked["error"]["attitude_rad"]))
        figures = zip(
            ("rms", "peak"), _rms_and_peak(_T_S, errors_deg[law]), expected_deg, sampled_deg, strict=True
        )
        rows += [near(f"{law}: {name} error, deg", x, e, rel=0.1, sampled=s) for name, x, e, s in figures]
    exact = _fly(_set_up("classical"), _T_S, reference, ZERO, _TRUE_KG_M2)
    exact_deg = math.degrees((wanted.inv() * exact.attitude).magnitude().max())
    rows += [
        below("classical, with the true inertia: peak error, deg", exact_deg, 1e-4),
        *_claims(errors_deg),
        *_trajectory_rows(ticked["state"], ours),
    ]
    curves = [Curve(law, _T_S, values) for law, values in errors_deg.items()]
    learning_rows, learning_plot = _learning()
    return Result(
        rows + learning_rows, [Plot("Tracking error", "time, s", "error, deg", curves), learning_plot]
    )


def _set_up(law: str, **changes: Any) -> Scenario:
    gains: dict[str, Any] = {"kp": 200, "kd": 200}
    if law != "classical":
        gains |= {"lambda_per_s": 0.5, "gamma": 1e7, "gamma_p": 1e5, **changes}
    control = {"law": law, "gains": gains}
    return load_scenario(built_ins("scenario")["adaptive-tracking"], {"control": control, "require": {}})


def _fly(
    scenario: Scenario,
    t_s: Array,
    reference: Callable[[float], Reference],
    stored_nms: Any,
    known: Any = None,
) -> Motion:
    law = BareLaw(scenario)
    law.state["inertia_kg_m2"] = scenario.rig.body.inertia_kg_m2 if known is None else known
    learned = ["inertia_kg_m2", "momentum_lab_nms"] * (scenario.control["law"] != "classical")
    return fly(law, Body(_TRUE_KG_M2, stored_nms=stored_nms), t_s, reference, learned, _EDGES_S, 1e-7)


def _integrated(
    acceleration_deg_s2: Callable[[float], Any], duration_s: int, edges_s: tuple[float, ...] = ()
) -> Callable[[float], Reference]:
    """The reference that has this acceleration, from rest."""

    def slope(now_s: float, x: Array) -> Array:
        return np.hstack(
            [compose(Quat(*x[:4]), Quat(*x[4:] / 2, 0.0)), np.radians(acceleration_deg_s2(now_s))]
        )

    t_s = np.linspace(0, duration_s, 100 * duration_s + 1)
    x = integrate(slope, np.array([0.0, 0, 0, 1, 0, 0, 0]), t_s, edges_s, 1e-10)
    smooth = through(t_s, x[:, :4], x[:, 4:], 0 * x[:, 4:])
    return lambda now_s: (*smooth(now_s)[:2], np.radians(acceleration_deg_s2(now_s)))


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


def _trajectory_rows(state: dict[str, Any], ours: Motion) -> list[Row]:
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
        np.linalg.norm(h, axis=1).max() for h in (ours.rate_rad_s @ _TRUE_KG_M2, state["stored_momentum_nms"])
    )
    return [*rows, near("Peak stored momentum, N m s", peak_nms, 8.7, abs=0.2, sampled=sampled_nms)]


def _learning() -> tuple[list[Row], Plot]:
    t_s = np.linspace(0, 300, 601)
    reference = _integrated(lambda now_s: 3 * _RICH_RAD_S**2 * np.cos(_RICH_RAD_S * now_s), 300)
    six, nine = (
        _fly(_set_up(law, gamma=1e6, measure_momentum=False), t_s, reference, _RICH_STORED_NMS).learned
        for law in ("adaptive6", "adaptive9")
    )
    rows = [
        below("adaptive6: worst inertia error at 300 s, kg m²", np.abs(six[-1, :6] - _TRUE_THETA).max(), 0.1),
        below(
            "adaptive9: worst inertia error at 300 s, kg m²", np.abs(nine[-1, :6] - _TRUE_THETA).max(), 1.0
        ),
        below("adaptive9: worst momentum error, N m s", np.abs(nine[-1, 6:] - _RICH_STORED_NMS).max(), 0.1),
    ]
    curves = [
        Curve(f"J{name}", t_s, six[:, at]) for at, name in enumerate(("xx", "yy", "zz", "xy", "xz", "yz"))
    ]
    return rows, Plot("Six parameters under a rich trajectory", "time, s", "estimate, kg m²", curves)
