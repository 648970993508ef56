"""The continuous line-of-sight law, with gains per unit inertia and the pointing error e of `_sightline`:

    τ = ω × (J ω + h) + J (K e − D (ω − ω_L) + ω̇_L) − L                                (11, 16, 26)

Roll has damping only. On thrusters, which modulate their pulses' widths, this is the paper's PWM law.
"""

import math
from typing import Any

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.rotation import quat, rotate, unrotate
from airbearing.core.tables import PerAxis, Positive, Table
from airbearing.core.vector import cross, mat, put, times, vec
from airbearing.flight.law import Defaults
from airbearing.flight.laws._sightline import ANGLES, Form, SightlineLaw, pointing_error
from airbearing.flight.laws._sliding import default_max_rate
from airbearing.flight.tuning import Tuning


@kernel
def _torque(state: Record, gains: Record, values: Record, boresight: Record) -> None:
    error = pointing_error(state, boresight, values, gains.tangent, gains.longest_error)
    mount, rate, inertia = quat(boresight.mount_quat), vec(state.rate_rad_s), mat(state.inertia_kg_m2)
    damping = times(vec(gains.d), unrotate(mount, vec(state.rate_error_rad_s)))
    feedback = rotate(mount, times(vec(gains.k), error) - damping)
    acceleration = feedback + vec(state.reference_acceleration_body_rad_s2)
    gyroscopic = cross(rate, inertia @ rate + vec(state.stored_momentum_nms))
    put(state.torque_nm, gyroscopic + inertia @ acceleration - vec(state.known_torque_nm))


class Los(SightlineLaw["Los.Gains"]):
    class Gains(Table):
        form: Form = "tangent"
        k: PerAxis | None = None
        """Stiffness per unit inertia, in 1/s²."""
        d: PerAxis | None = None
        """Damping per unit inertia, in 1/s."""
        max_rate_rad_s: Positive = math.inf

        def __post_init__(self) -> None:
            if self.d is not None and np.min(np.broadcast_to(self.d, 3)[1:]) <= 0:
                raise ValueError("d must be above zero in pitch and yaw: nothing else damps the body")

        @property
        def tangent(self) -> bool:
            return self.form == "tangent"

        @property
        def longest_error(self) -> float:
            return self.max_rate_rad_s / _approach_per_s(self.k, self.d)

    KERNEL = _torque
    VALUES = ANGLES

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        # Small angles obey s² + d s + k/2 = 0, so k = d²/2 damps them critically.
        d = np.array(given.d or (np.sqrt(2 * np.array(given.k)) if given.k else [tuning.bandwidth_rad_s] * 3))
        d = np.where(d > 0, d, tuning.bandwidth_rad_s)
        k = np.array(given.k or d * d / 2)
        return {
            "k": k.tolist(),
            "d": d.tolist(),
            **default_max_rate(given.k, tuning, _approach_per_s(k, d) / 2),
        }


def _approach_per_s(k: Any, d: Any) -> float:
    """The rate at which the law closes in, for each unit of pointing error."""
    return float(max(k[1] / d[1], k[2] / d[2], 1e-9))
