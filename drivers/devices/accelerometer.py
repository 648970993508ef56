"""A three-axis accelerometer. At rest it reads +g along the lab's up."""

from airbearing.core.tables import NO_ROTATION, NonNegative, Quaternion, Vector
from airbearing.drivers.device import AttitudeReference, reading


class Accelerometer(AttitudeReference, kw_only=True):
    KIND = "accelerometer"
    ROLE = "attitude"
    READING = reading(specific_force_m_s2=3)

    mount_quat: Quaternion = NO_ROTATION
    position_m: Vector = (0.0, 0.0, 0.0)
    """From the pivot, in body axes."""
    noise_m_s2: NonNegative = 0.0
    """1σ of a reading, vibration included."""
    smoothing_s: NonNegative = 0.0
    """Averages the force over this time in a non-rotating frame, for a sensor that is carried about."""

    @property
    def is_noisy(self) -> bool:
        return self.noise_m_s2 > 0
