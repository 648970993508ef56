"""A one-axis inclinometer: the angle of its sensing axis above the horizontal."""

from airbearing.core.tables import Direction, NonNegative, Positive
from airbearing.drivers.device import AttitudeReference, reading


class Inclinometer(AttitudeReference, kw_only=True):
    KIND = "inclinometer"
    ROLE = "attitude"
    READING = reading(angle_rad=float)
    MAY_BE_BLIND = True

    axis: Direction
    noise_rad: NonNegative = 0.0
    range_rad: Positive = 1.4

    @property
    def is_noisy(self) -> bool:
        return self.noise_rad > 0
