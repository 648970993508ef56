"""Small rigs with CMGs or thrusters, and a law that asks for a set torque."""

import numpy as np

from tests.support import ARM, fly, rig_document

ROTOR_NMS = 0.002 * 500
STEADY_LAW = """
from airbearing import Law, Table

class Steady(Law):
    class Gains(Table):
        torque_nm: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def torque(self, state):
        return self.gains.torque_nm
"""
UNIT = {
    "inertia_kg_m2": 0.002,
    "nominal_speed_rad_s": 500,
    "max_speed_rad_s": 700,
    "max_torque_nm": 0.1,
    "max_gimbal_rate_rad_s": 1.0,
    "gimbal_inertia_kg_m2": [0.001, 0.002, 0.003],
}


def cmg_rig(units=4, skew_deg=54.7356, body=None, **keys):
    pyramid = {"units": units, "skew_deg": skew_deg}
    return rig_document(body, wheel=[], cmg=UNIT | {"pyramid": pyramid} | keys)


def thrusters(torques_nm=None, **keys):
    """By default 0.2 N m each way about each axis."""
    tables = []
    for torque in (
        np.vstack([np.eye(3), -np.eye(3)]) * 0.2 if torques_nm is None else np.array(torques_nm, float)
    ):
        arm = np.cross(torque, [0.3, 0.5, 0.8])
        arm /= np.linalg.norm(arm)
        force = np.cross(torque, arm)
        table = {
            "position_m": arm.tolist(),
            "direction": force.tolist(),
            "force_n": float(np.linalg.norm(force)),
        }
        tables.append(table | keys)
    return tables


def thruster_rig(torques_nm=None, body=None, **keys):
    return rig_document(body, wheel=[], thruster=thrusters(torques_nm, **keys))


def push(folder, rig, torque_nm, control=None, command=(), **tables):
    """Flies a law that asks for this torque, whatever happens."""
    (folder / "steady.py").write_text(STEADY_LAW)
    law = {
        "law": "steady.py:Steady",
        "gains": {"torque_nm": list(map(float, torque_nm))},
        "estimator": "none",
    }
    return fly(rig, folder, control=law | (control or {}), command=[ARM, *command], **tables)
