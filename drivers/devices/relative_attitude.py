"""A sensor that gives another body's attitude: the rotation from that target's axes to its own.

Any kind of device with `target_quat` in its reading and a `mount_quat` serves as one. In a reading that is
valid for other purposes, a `target_quat` of zeros means that the attitude was not found.
"""

from airbearing.core.tables import NO_ROTATION, NonNegative, Quaternion
from airbearing.drivers.device import Sensor, reading


class RelativeAttitude(Sensor, kw_only=True):
    KIND = "relative_attitude"
    ROLE = "target"
    READING = reading(target_quat=4)
    MAY_BE_BLIND = True

    mount_quat: Quaternion = NO_ROTATION
    """Sensor to body."""
    noise_rad: NonNegative = 0.0
    """1σ of the error's angle. Its axis is random."""

    @property
    def is_noisy(self) -> bool:
        return self.noise_rad > 0
