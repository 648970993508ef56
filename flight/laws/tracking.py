"""The tracking law of Van Eepoel, Thienel and Sanner, with s, ω_r and α_r as in `_sliding`:

τ = −K_D s + I α_r + ω_r × (I ω + h) − L
"""

import math

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.tables import PerAxis, Positive, Table
from airbearing.core.vector import cross, mat, put, times, vec
from airbearing.flight.law import CompiledLaw, Defaults
from airbearing.flight.laws._sliding import default_max_rate, sliding
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record) -> None:
    wanted = sliding(state, gains.lambda_per_s, gains.max_rate_rad_s / gains.lambda_per_s)
    inertia = mat(state.inertia_kg_m2)
    momentum_nms = inertia @ vec(state.rate_rad_s) + vec(state.stored_momentum_nms)
    feedforward = inertia @ wanted.acceleration_rad_s2 + cross(wanted.rate_rad_s, momentum_nms)
    feedback = times(vec(gains.kd), wanted.surface_rad_s)
    put(state.torque_nm, feedforward - feedback - vec(state.known_torque_nm))
    put(values.surface_rad_s, wanted.surface_rad_s)


class Tracking(CompiledLaw["Tracking.Gains"]):
    class Gains(Table):
        lambda_per_s: Positive | None = None
        kd: PerAxis | None = None
        """In N m s."""
        max_rate_rad_s: Positive = math.inf

    KERNEL = _torque
    VALUES = {"surface_rad_s": 3}

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        # The poles are at −K_D/I and −λ/2, and the two add up in the rate loop.
        kd = np.array(given.kd or 0.6 * tuning.inertia_kg_m2 * tuning.bandwidth_rad_s)
        lambda_per_s = given.lambda_per_s or 0.8 * tuning.bandwidth_rad_s
        max_rate = default_max_rate(given.lambda_per_s, tuning, lambda_per_s / 2)
        return {"lambda_per_s": lambda_per_s, "kd": kd.tolist(), **max_rate}
