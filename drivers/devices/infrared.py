"""An infrared sensor that looks along its +y axis at a distant source, and gives yaw and roll from it.

With d the source's direction in sensor axes: yaw = atan2(d_x, d_y) and roll = atan2(−d_z, d_y).
"""

from typing import Annotated

from msgspec import Meta

from airbearing.core.tables import NO_ROTATION, Direction, NonNegative, Quaternion
from airbearing.drivers.device import AttitudeReference, reading


class Infrared(AttitudeReference, kw_only=True):
    KIND = "infrared"
    ROLE = "attitude"
    READING = reading(yaw_rad=float, roll_rad=float)
    MAY_BE_BLIND = True

    mount_quat: Quaternion = NO_ROTATION
    source_lab: Direction = (0.0, 1.0, 0.0)
    noise_rad: NonNegative = 0.0
    range_rad: Annotated[float, Meta(gt=0, le=1.4)] = 1.0

    @property
    def is_noisy(self) -> bool:
        return self.noise_rad > 0
