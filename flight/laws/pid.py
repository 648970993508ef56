"""Quaternion PID with feedforward. With e twice the error quaternion's vector part, which is about the angle:

    τ = −K_d (ω_e + sat(K_p e / K_d)) − K_i ∫ e dt + ω × (I ω + h) + I (ω̇_r − ω × ω_r) − L

`sat` shortens its vector to ω_max, so that a large step is taken at a rate that the actuators can stop.
"""

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.tables import PerAxis, Positive, Table
from airbearing.core.vector import Vec, cross, mat, norm, put, times, vec
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    error, kd = vec(state.error_quat) * 2.0, vec(gains.kd)
    stiffness = times(vec(gains.kp), error)
    approach_rad_s = norm(Vec(stiffness.x / kd.x, stiffness.y / kd.y, stiffness.z / kd.z))
    if approach_rad_s > gains.max_rate_rad_s:
        stiffness = stiffness * (gains.max_rate_rad_s / approach_rad_s)
    # While the error is closing by itself, integrating it would only store up an overshoot.
    closing = norm(vec(state.rate_error_rad_s)) > 0.3 * min(approach_rad_s, gains.max_rate_rad_s)
    if not (state.saturated or closing):
        put(values.integral_nm, vec(values.integral_nm) + times(vec(gains.ki), error) * state.dt_s)
    feedback = stiffness + times(kd, vec(state.rate_error_rad_s)) + vec(values.integral_nm)
    rate, inertia = vec(state.rate_rad_s), mat(state.inertia_kg_m2)
    acceleration = vec(state.reference_acceleration_body_rad_s2) - cross(
        rate, vec(state.reference_rate_body_rad_s)
    )
    feedforward = cross(rate, inertia @ rate + vec(state.stored_momentum_nms)) + inertia @ acceleration
    put(state.torque_nm, feedforward - feedback - vec(state.known_torque_nm))


class Pid(CompiledLaw["Pid.Gains"]):
    class Gains(Table):
        kp: PerAxis | None = None
        kd: PerAxis | None = None
        ki: PerAxis | None = None
        max_rate_rad_s: Positive | None = None

        def __post_init__(self) -> None:
            if self.kd is not None and np.min(self.kd) <= 0:
                raise ValueError("kd must be above zero: nothing else damps a body on an air bearing")

    KERNEL = _torque
    VALUES = {"integral_nm": 3}

    def integrates(self) -> tuple[bool, ...]:
        return tuple(self._gains["ki"] > 0)

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        kd = np.array(given.kd or tuning.inertia_kg_m2 * tuning.bandwidth_rad_s)
        kp = np.array(given.kp or kd * kd / tuning.inertia_kg_m2 / 4)
        approach_per_s = max(float((kp / kd).max()), 1e-9)
        return {
            "kp": kp.tolist(),
            "kd": kd.tolist(),
            "ki": (kp * kp / kd / 4).tolist(),
            "max_rate_rad_s": min(tuning.cruise_rad_s, tuning.acceleration_rad_s2 / approach_per_s),
        }
