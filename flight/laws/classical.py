"""The classical feedforward law, against which Kim, Sands and Agrawal measure their adaptive ones:

τ = J α_r + ω_b × J ω_b + ω × h − K_d ω_e − K_p ε − L,    with α_r of `_sliding` at λ = 0
"""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.vector import cross, mat, put, times, vec
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws._adaptive import PdGains, pd_defaults
from airbearing.flight.laws._sliding import sliding
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    wanted, inertia = sliding(state, 0.0, gains.longest_error), mat(state.inertia_kg_m2)
    feedforward = inertia @ wanted.acceleration_rad_s2 + cross(wanted.rate_rad_s, inertia @ wanted.rate_rad_s)
    stored = cross(vec(state.rate_rad_s), vec(state.stored_momentum_nms))
    feedback = times(vec(gains.kd), vec(state.rate_error_rad_s)) + times(vec(gains.kp), wanted.error)
    put(state.torque_nm, feedforward + stored - feedback - vec(state.known_torque_nm))
    put(values.feedforward_nm, feedforward)


class Classical(CompiledLaw["Classical.Gains"]):
    class Gains(PdGains):
        pass

    KERNEL = _torque
    VALUES = {"feedforward_nm": 3}

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        return pd_defaults(given, tuning)
