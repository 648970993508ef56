"""A star tracker or motion-capture system: the rotation from its own axes to the lab."""

from airbearing.core.tables import NO_ROTATION, PerAxis, Quaternion
from airbearing.drivers.device import AttitudeReference, reading


class AttitudeSensor(AttitudeReference, kw_only=True):
    KIND = "attitude_sensor"
    ROLE = "attitude"
    READING = reading(quat=4)

    mount_quat: Quaternion = NO_ROTATION
    noise_rad: PerAxis = (0.0, 0.0, 0.0)
    """1σ about each of its axes."""

    @property
    def is_noisy(self) -> bool:
        return self.noise_rad != (0.0, 0.0, 0.0)
