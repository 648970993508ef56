"""A law of your own. Fly it with `law = "my_law.py:MyLaw"` under [control]."""

import numpy as np
from numpy.typing import ArrayLike

from airbearing import Law, State, Table


class MyLaw(Law):
    class Gains(Table):
        frequency_rad_s: float = 1.5
        damping: float = 0.9

    VALUES = {"feedback_nm": 3}  # Logged and plotted as /law/mylaw.

    def torque(self, state: State) -> ArrayLike:
        frequency, damping, inertia = self.gains.frequency_rad_s, self.gains.damping, state.inertia_kg_m2
        error_rad = 2 * state.error_quat[:3]
        feedback_nm = -inertia @ (frequency**2 * error_rad + 2 * damping * frequency * state.rate_error_rad_s)
        self.values["feedback_nm"] = feedback_nm
        gyroscopic_nm = np.cross(state.rate_rad_s, inertia @ state.rate_rad_s + state.stored_momentum_nms)
        feedforward_nm = inertia @ state.reference_acceleration_body_rad_s2
        return np.asarray(feedback_nm + gyroscopic_nm + feedforward_nm)
