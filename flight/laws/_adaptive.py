"""The adaptive tracking law of Kim, Sands and Agrawal, with s, ω_r and α_r as in `_sliding`.

Θ holds the inertia's six elements, and L(a) Θ = J a. With 3 or 6 parameters,

    τ = Ĵ α_r + ω_r × Ĵ ω + ω × h − K_d ω_e − K_p ε,    dΘ̂/dt = −Γ (L(α_r) + [ω_r×] L(ω))ᵀ s      (4, 5)

The 9-parameter form estimates the total momentum p in lab axes too, and so does not use the measured h:

    τ = Ĵ α_r + ω_r × Rᵀ p̂ − K_d ω_e − K_p ε,    dΘ̂/dt = −Γ L(α_r)ᵀ s,    dp̂/dt = −Γ_p R (s × ω_r)
"""

import math
from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import quat, rotate, unrotate
from airbearing.core.tables import NonNegative, PerAxis, Positive, Table
from airbearing.core.vector import ZERO, Vec, cross, inline, mat, norm, put, times, vec
from airbearing.flight.context import Context
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws._inertia import elements_of, inertia_of, keep_physical
from airbearing.flight.laws._sliding import default_max_rate, sliding
from airbearing.flight.state import State
from airbearing.flight.tuning import Tuning

_ADAPTATION_STIFFNESS = 8.0
"""In units of K_p, at full acceleration."""


class PdGains(Table):
    kp: PerAxis | None = None
    """In N m, on the error quaternion's vector part."""
    kd: PerAxis | None = None
    """In N m s."""
    max_rate_rad_s: Positive = math.inf

    def __post_init__(self) -> None:
        if self.kd is not None and np.min(self.kd) <= 0:
            raise ValueError("kd must be above zero: nothing else damps a body on an air bearing")

    @property
    def longest_error(self) -> float:
        return self.max_rate_rad_s / max(float(np.divide(self.kp, self.kd).max()), 1e-9)  # type: ignore[arg-type]


def pd_defaults(given: PdGains, tuning: Tuning) -> Defaults:
    """Critically damped: ε is half the angle, so J s² + K_d s + K_p/2 = 0."""
    kd = np.array(given.kd or tuning.inertia_kg_m2 * tuning.bandwidth_rad_s)
    kp = np.array(given.kp or kd * kd / tuning.inertia_kg_m2 / 2)
    approach_per_s = max(float((kp / kd).max()) / 2, 1e-9)
    return {"kp": kp.tolist(), "kd": kd.tolist(), **default_max_rate(given.kp, tuning, approach_per_s)}


@inline
def _regressed(a: Vec, b: Vec) -> tuple[float, ...]:
    """L(a)ᵀ b."""
    return (
        a.x * b.x,
        a.y * b.y,
        a.z * b.z,
        a.y * b.x + a.x * b.y,
        a.z * b.x + a.x * b.z,
        a.z * b.y + a.y * b.z,
    )


@kernel
def _torque(state: Record, gains: Record, values: Record, form: Record) -> None:
    wanted = sliding(state, gains.lambda_per_s, gains.longest_error)
    theta, inertia = values.inertia_kg_m2, inertia_of(values.inertia_kg_m2)
    q, rate, momentum_lab_nms = quat(state.quat), vec(state.rate_rad_s), vec(values.momentum_lab_nms)
    if form.parameters == 9:
        gyroscopic = cross(wanted.rate_rad_s, unrotate(q, momentum_lab_nms))
    else:
        gyroscopic = cross(wanted.rate_rad_s, inertia @ rate) + cross(rate, vec(state.stored_momentum_nms))
    feedback = times(vec(gains.kd), vec(state.rate_error_rad_s)) + times(vec(gains.kp), wanted.error)
    feedforward = inertia @ wanted.acceleration_rad_s2 + gyroscopic - vec(state.known_torque_nm)
    put(state.torque_nm, feedforward - feedback)
    put(values.surface_rad_s, wanted.surface_rad_s)
    # An error that comes from torque which was not delivered says nothing about the inertia.
    if state.saturated:
        return

    twist = cross(wanted.surface_rad_s, wanted.rate_rad_s)
    by_acceleration = _regressed(wanted.acceleration_rad_s2, wanted.surface_rad_s)
    by_rate = _regressed(ZERO if form.parameters == 9 else rate, twist)
    for index in range(min(form.parameters, 6)):
        theta[index] -= gains.gamma * (by_acceleration[index] + by_rate[index]) * state.dt_s
    keep_physical(theta, mat(form.inertia_kg_m2), gains.inertia_factor)
    if form.parameters == 9:
        momentum_lab_nms = momentum_lab_nms - rotate(q, twist) * (gains.gamma_p * state.dt_s)
        scale = gains.max_momentum_nms / max(norm(momentum_lab_nms), gains.max_momentum_nms)
        put(values.momentum_lab_nms, momentum_lab_nms * scale)


class AdaptiveLaw(CompiledLaw["AdaptiveLaw.Gains"]):
    class Gains(PdGains):
        lambda_per_s: NonNegative | None = None
        gamma: NonNegative | None = None
        """How fast the inertia is learned."""
        gamma_p: NonNegative | None = None
        """How fast the 9-parameter law learns the momentum."""
        inertia_factor: Annotated[float, Meta(gt=1)] = 4.0
        """The estimate stays within this factor of the rig's inertia."""
        max_momentum_nms: Positive | None = None
        """The bound on the 9-parameter law's estimate."""
        measure_momentum: bool = True
        """Whether p̂ starts from the measured momentum, or else from zero."""

    PARAMETERS: ClassVar[int]
    KERNEL = _torque
    VALUES = {"inertia_kg_m2": 6, "momentum_lab_nms": 3, "surface_rad_s": 3}

    def __init__(self, context: Context, name: str) -> None:
        self._form = new_record(layout(parameters=int, inertia_kg_m2=(3, 3)), parameters=self.PARAMETERS)
        super().__init__(context, name, self._form)

    def reset(self, state: State) -> None:
        """The estimates start again from what the rig describes."""
        super().reset(state)
        self._form["inertia_kg_m2"] = inertia = state.inertia_kg_m2
        self.values["inertia_kg_m2"] = elements_of(mat(inertia))
        if self.PARAMETERS == 9 and self.gains.measure_momentum:
            momentum_nms = inertia @ state.rate_rad_s + state.stored_momentum_nms
            self.values["momentum_lab_nms"] = rotate(quat(state.quat), vec(momentum_nms))

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        defaults = pd_defaults(given, tuning)
        stiffness_nm = float(np.min(defaults["kp"]))
        held_nms = max(map(tuning.capacity.momentum_nms, np.eye(3)))
        # Adaptation acts on s as a spring of Γ |Φ|², which the loop's delay bounds where Φ is largest.
        largest_rad_s2 = max(tuning.acceleration_rad_s2, tuning.cruise_rad_s**2)
        return {
            **defaults,
            "lambda_per_s": float(np.divide(defaults["kp"], defaults["kd"]).min()) / 2,
            "gamma": _ADAPTATION_STIFFNESS * stiffness_nm / largest_rad_s2**2,
            "gamma_p": stiffness_nm / tuning.cruise_rad_s**2,
            "max_momentum_nms": min(1e9, 4 * held_nms),
        }
