"""The sliding variable that the tracking and adaptive laws share.

With (ε, η) the error quaternion, ω_b the reference's rate in body axes and ω_e = ω − ω_b:

    ω_r = ω_b − λ ε,    s = ω − ω_r,    α_r = R(q_e)ᵀ ω̇_d − ω_e × ω_b − (λ/2) (η ω_e + ε × ω_e)
"""

from typing import NamedTuple

from airbearing.core.records import Record
from airbearing.core.rotation import quat, vector_part
from airbearing.core.vector import Vec, cross, dot, inline, norm, vec
from airbearing.flight.law import Defaults
from airbearing.flight.tuning import Tuning


class Sliding(NamedTuple):
    error: Vec
    """ε, shortened to its limit."""
    rate_rad_s: Vec
    """ω_r."""
    acceleration_rad_s2: Vec
    """α_r."""
    surface_rad_s: Vec
    """s."""


@inline
def sliding(state: Record, lambda_per_s: float, longest_error: float) -> Sliding:
    """Shortening ε bounds the rate at which a large error is closed."""
    q, rate_error = quat(state.error_quat), vec(state.rate_error_rad_s)
    error, reference_rad_s = vector_part(q), vec(state.reference_rate_body_rad_s)
    slope = (rate_error * q.w + cross(error, rate_error)) * 0.5
    if norm(error) > longest_error:
        scale = longest_error / norm(error)
        slope = (slope - error * (dot(error, slope) / dot(error, error))) * scale
        error = error * scale
    carried_rad_s2 = vec(state.reference_acceleration_body_rad_s2) - cross(rate_error, reference_rad_s)
    return Sliding(
        error,
        reference_rad_s - error * lambda_per_s,
        carried_rad_s2 - slope * lambda_per_s,
        rate_error + error * lambda_per_s,
    )


def default_max_rate(chosen_stiffness: object, tuning: Tuning, approach_per_s: float) -> Defaults:
    """A rate that the actuators can stop. A user who chooses the stiffness gets the paper's law as it is."""
    if chosen_stiffness is not None:
        return {}
    return {"max_rate_rad_s": min(tuning.cruise_rad_s, tuning.acceleration_rad_s2 / approach_per_s)}
