"""What a rig's thrusters can give, and how finely."""

import numpy as np

from airbearing.drivers.devices.thruster import Thruster, valve_period_s
from airbearing.drivers.rig import Rig


def describe(rig: Rig) -> dict[str, object]:
    thrusters, period_s = rig.of(Thruster), valve_period_s(rig)
    torques_nm = np.array([thruster.torque_nm for thruster in thrusters])
    caps = np.array([thruster.duty_cap(period_s) for thruster in thrusters])
    shortest_s = [max(t.min_pulse_s, t.pulse_step_s) - t.lost_s for t in thrusters]
    return {
        "valve_period_s": period_s,
        "duty_cap": float(caps.min()),
        "most_positive_torque_nm": (caps @ np.maximum(torques_nm, 0.0)).tolist(),
        "most_negative_torque_nm": (caps @ np.minimum(torques_nm, 0.0)).tolist(),
        "least_impulse_nms": max(0.0, float((np.linalg.norm(torques_nm, axis=1) * shortest_s).min())),
    }
