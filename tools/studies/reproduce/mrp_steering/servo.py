"""The rate servo: its Lyapunov function, and its robustness to a torque ΔL that it does not know of.

Without the integral the body comes to rest off its target, a quarter further here than the 4 ΔL / (K₁ P) that
equation 34 suggests, because the feedforward assumes that the body turns as commanded. With the integral both
errors vanish, and K_I z has taken the torque over.
"""

import math
from typing import Any

import numpy as np
from scipy.integrate import cumulative_simpson

from airbearing.core.vector import ZERO
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, near
from airbearing.tools.studies.reproduce._continuous import BareLaw, Body, fly
from airbearing.tools.studies.reproduce.mrp_steering._table import set_up

_K1, _MAX_RATE_RAD_S, _P, _KI = 1.0, 0.15, 4.0, 1.0
_GAINS = {"k1": _K1, "k3": 0.0, "max_rate_rad_s": _MAX_RATE_RAD_S, "p": _P}
_UNKNOWN_NM = np.array([0.02, -0.01, 0.015])
_DURATION_S = 80.0


def run() -> Result:
    t_s, finals, curves = np.linspace(0, _DURATION_S, 401), dict[float, Any](), []
    for ki in (0.0, _KI):
        scenario = set_up(_GAINS | {"ki": ki}, _DURATION_S, external_torque_nm=_UNKNOWN_NM.tolist())
        body = Body(scenario.rig.inertia_less_wheels_kg_m2, stored_nms=ZERO, outside_nm=lambda _: _UNKNOWN_NM)
        ours, ticked = fly(BareLaw(scenario), body, t_s, learned=["integral_rad"]), simulate(scenario)
        errors_deg = np.degrees(ours.attitude.magnitude())
        integrals_rad = ours.learned[-1], ticked["law/mrp_steering"]["integral_rad"][-1]
        finals[ki] = errors_deg[-1], ticked.summary["final_error_deg"], *map(np.linalg.norm, integrals_rad)
        curves.append(Curve(f"K_I = {ki:g}", t_s[1:], errors_deg[1:]))

    # At rest, with the wheels holding ΔL t: (P − K₁ I/4 + [h×]) ω_c = −ΔL, and the angle is 4 |ω_c| / K₁.
    stored = np.cross(np.eye(3), _UNKNOWN_NM * _DURATION_S)
    servo = _P * np.eye(3) - _K1 / 4 * scenario.rig.inertia_less_wheels_kg_m2 + stored
    offset_deg = math.degrees(4 * np.linalg.norm(np.linalg.solve(servo, _UNKNOWN_NM)) / _K1)
    (plain_deg, plain_ticked_deg, *_), (left_deg, left_ticked_deg, z_rad, z_ticked_rad) = finals.values()
    unknown_nm = float(np.linalg.norm(_UNKNOWN_NM))
    rows = [
        _lyapunov_row(),
        near("No integral: steady error, deg", plain_deg, offset_deg, rel=0.01, sampled=plain_ticked_deg),
        below("With the integral: steady error, deg", left_deg, 1e-4, stated=0.0, sampled=left_ticked_deg),
        near(
            "With the integral: K_I |z|, N m", _KI * z_rad, unknown_nm, rel=1e-4, sampled=_KI * z_ticked_rad
        ),
    ]
    return Result(
        rows, [Plot("Holding against an unknown torque", "time, s", "error, deg", curves, log_y=True)]
    )


def _lyapunov_row() -> Row:
    """With no steering, V = ½ δωᵀ I δω + ½ K_I z² falls by exactly P |δω|², whatever the wheels hold."""
    scenario, t_s = set_up(_GAINS | {"k1": 0.0, "ki": _KI}), np.linspace(0, 10, 1001)
    inertia = scenario.rig.inertia_less_wheels_kg_m2
    body = Body(inertia, rate_rad_s=(0.1, -0.2, 0.15), stored_nms=(1.0, 0.5, -2.0))
    ours = fly(BareLaw(scenario), body, t_s, learned=["integral_rad"])
    level = (
        np.sum(ours.rate_rad_s @ inertia * ours.rate_rad_s, axis=1) + _KI * np.sum(ours.learned**2, axis=1)
    ) / 2
    spent = cumulative_simpson(_P * np.sum(ours.rate_rad_s**2, axis=1), x=t_s, initial=0)
    return below(
        "Equation 32: imbalance of V, as a share of V(0)", np.ptp(level + spent) / level[0], 1e-5, stated=0.0
    )
