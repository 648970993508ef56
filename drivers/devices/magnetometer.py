"""A three-axis magnetometer, used for heading alone, since indoor fields are too bent to give tilt."""

import math

import numpy as np

from airbearing.core.tables import NO_ROTATION, Matrix, NonNegative, Quaternion, Vector
from airbearing.drivers.device import AttitudeReference, reading


class Magnetometer(AttitudeReference, kw_only=True):
    KIND = "magnetometer"
    ROLE = "attitude"
    READING = reading(field_t=3)

    mount_quat: Quaternion = NO_ROTATION
    field_lab_t: Vector = (0.0, 20e-6, -45e-6)
    noise_t: NonNegative = 0.0
    hard_iron_t: Vector = (0.0, 0.0, 0.0)
    """It reads `soft_iron` times the field, plus this, in its own axes."""
    soft_iron: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    def __post_init__(self) -> None:
        if math.hypot(*self.field_lab_t[:2]) <= 0.01 * abs(self.field_lab_t[2]):
            raise ValueError("field_lab_t has no horizontal part, so it gives no heading")
        if np.linalg.det(self.soft_iron) < 1e-3:
            raise ValueError("soft_iron must be near the identity; it cannot flatten or mirror the field")

    @property
    def is_noisy(self) -> bool:
        return self.noise_t > 0
