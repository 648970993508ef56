"""The MRP steering law and its nonlinear rate servo, from the Basilisk technical note on MRP steering.

With σ the attitude error as modified Rodrigues parameters, the steering law commands a rate about each axis,

    ω_c,i = −(2 ω_max / π) atan( (K₁ σ_i + K₃ σ_i³) π / (2 ω_max) ),                         (18)

and with ω* = ω_c + ω_r, δω = ω − ω* and z = ∫ δω dt the servo gives the torque on the body,

    τ = −P δω − K_I z + ω* × (I ω + h) + I (ω_c′ + ω̇_r − ω × ω_r) − L.                        (29)
"""

import math

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.rotation import quat, vector_part
from airbearing.core.tables import NonNegative, PerAxis, Positive, Table
from airbearing.core.vector import Array, Vec, cross, dot, inline, mat, put, times, vec
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.tuning import Tuning


@inline
def _steer(sigma: float, gains: Record) -> tuple[float, float]:
    """f(σ) of equation 18, and its slope, equation 21."""
    scale = 2.0 * gains.max_rate_rad_s / math.pi
    argument = (gains.k1 * sigma + gains.k3 * sigma**3) / scale
    return scale * math.atan(argument), (gains.k1 + 3.0 * gains.k3 * sigma**2) / (1.0 + argument**2)


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    error = quat(state.error_quat)
    sigma = vector_part(error) / (1.0 + error.w)
    (fx, dx), (fy, dy), (fz, dz) = _steer(sigma.x, gains), _steer(sigma.y, gains), _steer(sigma.z, gains)
    command = -Vec(fx, fy, fz)
    b_command = (
        command * (1.0 - dot(sigma, sigma)) + (cross(sigma, command) + sigma * dot(sigma, command)) * 2.0
    )
    command_slope = times(Vec(dx, dy, dz), b_command) * -0.25

    rate, reference_rate = vec(state.rate_rad_s), vec(state.reference_rate_body_rad_s)
    wanted = command + reference_rate
    if not state.saturated:
        in_use = Vec(1.0 * (gains.ki[0] > 0.0), 1.0 * (gains.ki[1] > 0.0), 1.0 * (gains.ki[2] > 0.0))
        put(values.integral_rad, vec(values.integral_rad) + times(in_use, rate - wanted) * state.dt_s)
    inertia = mat(state.inertia_kg_m2)
    feedback = times(vec(gains.p), rate - wanted) + times(vec(gains.ki), vec(values.integral_rad))
    gyroscopic = cross(wanted, inertia @ rate + vec(state.stored_momentum_nms))
    acceleration = command_slope + vec(state.reference_acceleration_body_rad_s2) - cross(rate, reference_rate)
    put(state.torque_nm, gyroscopic + inertia @ acceleration - feedback - vec(state.known_torque_nm))
    put(values.rate_command_rad_s, command)
    put(values.rate_command_slope_rad_s2, command_slope)


class MrpSteering(CompiledLaw["MrpSteering.Gains"]):
    class Gains(Table):
        k1: NonNegative | None = None
        k3: NonNegative = 0.0
        max_rate_rad_s: Positive | None = None
        p: PerAxis | None = None
        ki: PerAxis | None = None

    KERNEL = _torque
    VALUES = {"rate_command_rad_s": 3, "rate_command_slope_rad_s2": 3, "integral_rad": 3}

    def integrates(self) -> tuple[bool, ...]:
        return tuple(self._gains["ki"] > 0)

    def integral_nm(self) -> Array:
        return np.array(-self._gains["ki"] * self.values["integral_rad"])

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        p = np.array(given.p or tuning.inertia_kg_m2 * tuning.bandwidth_rad_s)
        servo_rad_s = p / tuning.inertia_kg_m2
        # Near zero σ is a quarter of the angle, so this attitude loop is four times slower than the servo.
        k1 = float(servo_rad_s.min()) if given.k1 is None else given.k1
        # The steering law's steepest deceleration is about K₁ ω_max / 10 on each axis.
        stoppable_rad_s = 3.0 * tuning.acceleration_rad_s2 / max(k1, 1e-9)
        return {
            "k1": k1,
            "max_rate_rad_s": min(tuning.cruise_rad_s, stoppable_rad_s),
            "p": p.tolist(),
            "ki": (p * servo_rad_s / 4).tolist(),
        }
