"""A turn of 159 degrees against a steady torque: the flight cycle and the plant against Basilisk's run."""

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, below
from airbearing.tools.studies.reproduce.mrp_steering._table import SLEW, set_up


def run() -> Result:
    theirs, target = SLEW["expected"], Rotation.from_quat(SLEW["target_quat"])
    scenario = set_up(
        SLEW["gains"],
        SLEW["duration_s"],
        quat=SLEW["body"]["quat"],
        rate_rad_s=SLEW["body"]["rate_rad_s"],
        wheel_speed_rad_s=[wheel["speed_rad_s"] for wheel in SLEW["wheels"]],
        external_torque_nm=SLEW["external_torque_nm"],
    )
    ours = simulate(scenario, {"command.1.quat": SLEW["target_quat"]}, keep=["truth"])["truth"]
    same = np.searchsorted(ours["t_s"], np.array(theirs["t_s"]) - 1e-9)
    attitude, their_attitude = Rotation.from_quat(ours["quat"]), Rotation.from_quat(theirs["quat"])
    gaps = {
        "attitude, rad": ((their_attitude.inv() * attitude[same]).magnitude(), 1e-6),
        "rate, rad/s": (ours["rate_rad_s"][same] - theirs["rate_rad_s"], 1e-6),
        "wheel speed, rad/s": (ours["wheel_speed_rad_s"][same] - theirs["wheel_speed_rad_s"], 1e-3),
    }
    rows = [
        below(f"Largest difference in {name}", np.abs(gap).max(), most) for name, (gap, most) in gaps.items()
    ]
    curves = [
        Curve("Airbearing", ours["t_s"], np.degrees((target.inv() * attitude).magnitude())),
        Curve("Basilisk", theirs["t_s"], np.degrees((target.inv() * their_attitude).magnitude()), "points"),
    ]
    return Result(rows, [Plot("The turn", "time, s", "error, deg", curves, log_y=True)])
