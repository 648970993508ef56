"""The variable-structure line-of-sight law. With e the pointing error of `_sightline`, about pitch and yaw

    σ = ω − ω_L − c e                                                                    (36)
    a = −T sign σ outside the dead zone |σ| ≤ ε, and 0 inside it                         (37, 38)
    a = −T σ/ε within the boundary layer |σ| ≤ ε, and −T sign σ outside it               (41)

and τ = J a. There is no feedforward. On σ = 0 a small error decays with the time constant 2/c.
"""

import math
from typing import Literal

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record
from airbearing.core.rotation import quat, rotate, unrotate
from airbearing.core.tables import NonNegative, PerAxis, Positive, Table
from airbearing.core.vector import Vec, clamp, inline, mat, put, vec
from airbearing.flight.law import Defaults
from airbearing.flight.laws._sightline import ANGLES, Form, SightlineLaw, pointing_error
from airbearing.flight.laws._sliding import default_max_rate
from airbearing.flight.tuning import Tuning


@inline
def _switch(surface_rad_s: float, gains: Record, axis: int) -> float:
    full_rad_s2, width_rad_s = gains.acceleration_rad_s2[axis], gains.width_rad_s[axis]
    if abs(surface_rad_s) > width_rad_s:
        return -math.copysign(full_rad_s2, surface_rad_s)
    return -full_rad_s2 * surface_rad_s / width_rad_s if gains.layer and width_rad_s > 0.0 else 0.0


@kernel
def _torque(state: Record, gains: Record, values: Record, boresight: Record) -> None:
    error = pointing_error(state, boresight, values, gains.tangent, gains.max_rate_rad_s / gains.c)
    mount = quat(boresight.mount_quat)
    surface = unrotate(mount, vec(state.rate_error_rad_s)) - error * gains.c
    roll_rad_s2 = clamp(-gains.roll_damping_per_s * surface.x, gains.acceleration_rad_s2[0])
    acceleration = Vec(roll_rad_s2, _switch(surface.y, gains, 1), _switch(surface.z, gains, 2))
    put(state.torque_nm, mat(state.inertia_kg_m2) @ rotate(mount, acceleration))
    put(values.surface_rad_s, surface)


class LosVsc(SightlineLaw["LosVsc.Gains"]):
    class Gains(Table):
        form: Form = "tangent"
        switching: Literal["dead_zone", "layer"] = "dead_zone"
        c: Positive | None = None
        """The sliding surface's slope, in 1/s."""
        width_rad_s: PerAxis | None = None
        """ε: half the width of the dead zone or layer."""
        acceleration_rad_s2: PerAxis | None = None
        """T: what is asked for outside it."""
        roll_damping_per_s: NonNegative | None = None
        max_rate_rad_s: Positive = math.inf

        @property
        def tangent(self) -> bool:
            return self.form == "tangent"

        @property
        def layer(self) -> bool:
            return self.switching == "layer"

    KERNEL = _torque
    VALUES = {**ANGLES, "surface_rad_s": 3}

    def defaults(self, given: Gains, tuning: Tuning) -> Defaults:
        full_rad_s2 = np.array(given.acceleration_rad_s2 or self._full_acceleration(tuning))
        # A dead zone narrower than what one decision adds to the rate is crossed back and forth for ever.
        decision_s = self._context.period_s / 2 + tuning.capacity.latency_s
        width_s = 0.5 / tuning.bandwidth_rad_s if given.layer else decision_s
        c = given.c or tuning.bandwidth_rad_s
        return {
            "c": c,
            "width_rad_s": (full_rad_s2 * width_s).tolist(),
            "acceleration_rad_s2": full_rad_s2.tolist(),
            "roll_damping_per_s": tuning.bandwidth_rad_s,
            **default_max_rate(given.c, tuning, c / 2),
        }

    def _full_acceleration(self, tuning: Tuning) -> list[float]:
        """What the actuators give about each of the sensor's axes alone."""
        mount, inertia = quat(self._boresight["mount_quat"]), self._context.state["inertia_kg_m2"]
        axes = (rotate(mount, Vec(*axis)) for axis in np.eye(3))
        return [min(1e3, tuning.capacity.torque_nm(inertia @ axis)) for axis in axes]
