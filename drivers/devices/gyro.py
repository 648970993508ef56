"""A three-axis rate gyro, which measures against inertial space in its own axes."""

import math
from typing import Annotated, Any, ClassVar

from msgspec import Meta

from airbearing.core.tables import NO_ROTATION, NonNegative, Positive, Quaternion, Vector
from airbearing.drivers.device import Sensor, reading


class Gyro(Sensor, kw_only=True):
    KIND = "gyro"
    ROLE = "rate"
    # `angle_rad` is the running integral of every sample, so that none is lost between two ticks.
    READING = reading(rate_rad_s=3, angle_rad=3)
    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "ln200": {
            "noise_deg_rth": 0.04,
            "bias_sigma_deg_h": 1.0,
            "bias_walk_deg_h_rth": 0.5,
            "scale_error": 1e-4,
            "misalignment_rad": 1e-4,
            "step_rad": 2.0**-19,
        },
        "mems": {
            "noise_deg_rth": 0.21,
            "bias_sigma_deg_s": 0.1,
            "bias_walk_deg_h_rth": 40.0,
            "scale_error": 1e-3,
            "misalignment_deg": 0.05,
            "step_rad": 1e-6,
        },
    }

    mount_quat: Quaternion = NO_ROTATION
    """Sensor to body."""
    noise_rad_rts: NonNegative = 0.0
    """Angle random walk."""
    bias_rad_s: Vector = (0.0, 0.0, 0.0)
    """The known part of the bias, in sensor axes."""
    bias_sigma_rad_s: NonNegative = 0.0
    """1σ of the unknown part at switch-on."""
    bias_walk_rad_s_rts: NonNegative = 0.0
    scale_error: NonNegative = 0.0
    """1σ, as a fraction."""
    misalignment_rad: NonNegative = 0.0
    """1σ."""
    step_rad: NonNegative = 0.0
    """The quantum of the angle count."""
    range_rad_s: Positive = math.inf
    """The most that it can read about each of its axes."""
    mount_sigma_rad: Annotated[NonNegative, Meta(le=0.2)] = math.radians(2)
    """1σ of its mount's error, which the filter learns."""

    @property
    def is_noisy(self) -> bool:
        return self.noise_rad_rts > 2 * self.step_rad
