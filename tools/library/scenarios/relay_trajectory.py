"""The trajectory of Kim, Sands and Agrawal's equation 13, read as accelerations in deg/s² from rest."""

import math

_YAW_RAD_S, _ROLL_RAD_S = math.pi / 16, math.tau / 30


def reference(t_s: float) -> dict[str, tuple[float, float, float]]:
    roll = yaw = 0.0
    if 10 <= t_s < 20:
        yaw = -(8 if t_s < 18 else 15) * _YAW_RAD_S**2 * math.sin(_YAW_RAD_S * (t_s - 10))
    elif t_s >= 20:
        roll = -(_ROLL_RAD_S**2) * math.cos(_ROLL_RAD_S * t_s)
    return {"acceleration_deg_s2": (roll, 0.0, yaw)}
