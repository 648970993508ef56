"""The adaptive laws' estimates converge when the trajectory excites every axis, which equation 13 does not.

These are runs of the flight cycle with ideal sensors and wheels. The platform starts with momentum stored,
and the 9-parameter law is not told of it.
"""

from pathlib import Path

import numpy as np

from airbearing.core.channels import Columns
from airbearing.core.vector import mat
from airbearing.flight.laws._inertia import elements_of
from airbearing.tools.library.index import built_ins
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, below

_RAD_S = (0.5, 0.7, 0.9)
_DURATION_S = 300.0
_STORED_NMS = np.array([2.0, -1.0, 3.0])
_WHEEL = {"inertia_kg_m2": 0.005, "max_torque_nm": 50.0, "max_speed_rad_s": 1e5}
_GAINS = {"kp": 200, "kd": 200, "lambda_per_s": 0.5, "gamma": 1e6, "gamma_p": 1e5, "measure_momentum": False}


def rich_trajectory(t_s: float) -> dict[str, list[float]]:
    return {"acceleration_deg_s2": [3 * f**2 * np.cos(f * t_s) for f in _RAD_S]}


def run() -> Result:
    (six, six_kg_m2), (nine, nine_kg_m2) = _learn("adaptive6"), _learn("adaptive9")
    missed_nms = np.abs(nine["momentum_lab_nms"][-1] - _STORED_NMS).max()
    rows = [
        below("adaptive6: worst inertia error at 300 s, kg m²", six_kg_m2, 0.1),
        below("adaptive9: worst inertia error at 300 s, kg m²", nine_kg_m2, 1.0),
        below("adaptive9: worst momentum error at 300 s, N m s", missed_nms, 0.1),
    ]
    names = ("Jxx", "Jyy", "Jzz", "Jxy", "Jxz", "Jyz")
    inertia = [Curve(name, six["t_s"], six["inertia_kg_m2"][:, at]) for at, name in enumerate(names)]
    momentum = [Curve(name, nine["t_s"], nine["momentum_lab_nms"][:, at]) for at, name in enumerate("xyz")]
    plots = [
        Plot("adaptive6: the inertia", "time, s", "estimate, kg m²", inertia),
        Plot("adaptive9: the total momentum", "time, s", "estimate, N m s", momentum),
    ]
    return Result(rows, plots)


def _learn(law: str) -> tuple[Columns, float]:
    """The law's estimates, and the worst error of the last inertia."""
    changes = {
        "duration_s": _DURATION_S,
        "rig.cmg": [],
        "rig.wheel": [{"axis": axis, **_WHEEL} for axis in np.eye(3).tolist()],
        "rig.gyro": [{}],
        "rig.attitude_sensor": [{}],
        "truth.wheel_speed_rad_s": (_STORED_NMS / _WHEEL["inertia_kg_m2"]).tolist(),
        "control": {"estimator": "none", "law": law, "gains": _GAINS},
        "command.1.file": f"{Path(__file__).absolute()}:rich_trajectory",
        "command.1.duration_s": _DURATION_S,
        "log.rate_hz": 5,
        "require": {},
    }
    scenario = load_scenario(built_ins("scenario")["adaptive-tracking"], changes)
    values = simulate(scenario)[f"law/{law}"]
    true_kg_m2 = np.array(scenario.truth["inertia_kg_m2"]) - _WHEEL["inertia_kg_m2"] * np.eye(3)
    return values, np.abs(values["inertia_kg_m2"][-1] - elements_of(mat(true_kg_m2))).max()
