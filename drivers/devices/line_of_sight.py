"""A sensor that looks along its +x axis and gives the direction of one target.

With p that direction in sensor axes: azimuth = atan2(p_y, p_x) and elevation = atan2(p_z, p_x).
Any kind of device with these two fields in its reading, a `mount_quat` and a `field_rad` serves as one.
"""

import math
from typing import Annotated

from msgspec import Meta

from airbearing.core.tables import NO_ROTATION, NonNegative, Quaternion
from airbearing.drivers.device import Sensor, reading


class LineOfSight(Sensor, kw_only=True):
    KIND = "line_of_sight"
    ROLE = "target"
    READING = reading(azimuth_rad=float, elevation_rad=float)
    MAY_BE_BLIND = True

    mount_quat: Quaternion = NO_ROTATION
    """Sensor to body."""
    field_rad: Annotated[float, Meta(gt=0, le=math.pi / 2)] = math.pi / 2
    """How far from the boresight it sees, in each angle."""
    noise_rad: NonNegative = 0.0
    """1σ of each angle."""

    @property
    def is_noisy(self) -> bool:
        return self.noise_rad > 0
