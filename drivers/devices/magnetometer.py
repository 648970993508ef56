"""A three-axis magnetometer, used for heading alone, since indoor fields are too bent to give tilt."""

import math

from airbearing.core.tables import NO_ROTATION, NonNegative, Quaternion, Vector
from airbearing.drivers.device import Sensor, reading


class Magnetometer(Sensor, kw_only=True):
    KIND = "magnetometer"
    ROLE = "attitude"
    READING = reading(field_t=3)

    mount_quat: Quaternion = NO_ROTATION
    field_lab_t: Vector = (0.0, 20e-6, -45e-6)
    noise_t: NonNegative = 0.0

    def __post_init__(self) -> None:
        if math.hypot(*self.field_lab_t[:2]) <= 0.01 * abs(self.field_lab_t[2]):
            raise ValueError("field_lab_t has no horizontal part, so it gives no heading")

    @property
    def is_noisy(self) -> bool:
        return self.noise_t > 0
