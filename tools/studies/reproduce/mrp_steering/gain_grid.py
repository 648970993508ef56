"""The note's own test: steering law and rate servo over its grid of gains, against Basilisk's outputs.

Each of the eight sets of gains is tried on three random states, with the integral off.
"""

import itertools
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.tools.studies.reproduce import Result, below
from airbearing.tools.studies.reproduce._continuous import BareLaw
from airbearing.tools.studies.reproduce.mrp_steering._table import basilisk, set_up

_GAINS = ("k1", "k3", "max_rate_deg_s", "p")
_OUTPUTS = ("rate_command", "rate_command_dot", "body_torque_nm")
_TOLERANCE = 1e-12


def run() -> Result:
    rows = []
    for gains, cases in itertools.groupby(basilisk("steering_law"), lambda case: [case[g] for g in _GAINS]):
        law = BareLaw(set_up(dict(zip(_GAINS, gains, strict=True)) | {"ki": 0.0}))
        name = "K₁ = {:g}, K₃ = {:g}, ω_max = {:g} deg/s: largest difference".format(*gains)
        rows.append(below(name, max(_difference(law, case) for case in cases), _TOLERANCE, stated=_TOLERANCE))
    return Result(rows)


def _difference(law: BareLaw, case: dict[str, Any]) -> float:
    """In the commanded rate, its derivative and the torque."""
    attitude, rate_rad_s = Rotation.from_mrp(case["sigma_br"]), np.add(case["omega_br"], case["omega_rn"])
    stored_nms = np.zeros(3)
    for wheel in case["wheels"]:
        axis = np.array(wheel["axis"])
        stored_nms += axis * wheel["inertia_kg_m2"] * (wheel["speed_rad_s"] + axis @ rate_rad_s)
    law.state["inertia_kg_m2"], law.state["known_torque_nm"] = (
        case["inertia_rw_kg_m2"],
        case["known_torque_nm"],
    )
    reference = (0.0, 0.0, 0.0, 1.0), attitude.apply(case["omega_rn"]), attitude.apply(case["omega_rn_dot"])
    torque_nm = law.torque_nm(attitude.as_quat(), rate_rad_s, reference, stored_nms)
    ours = law.values["rate_command_rad_s"], law.values["rate_command_slope_rad_s2"], torque_nm
    return float(np.abs(np.subtract(ours, [case["expected"][name] for name in _OUTPUTS])).max())
