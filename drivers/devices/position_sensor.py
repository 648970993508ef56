"""A position-sensing detector. It gives the beam's offset, to the left and upward as the beam travels."""

from typing import Literal

from airbearing.core.tables import NonNegative, Positive
from airbearing.drivers.device import Device, Inventory, reading


class PositionSensor(Device, kw_only=True):
    KIND = "position_sensor"
    ROLE = "auxiliary"
    READING = reading(offset_m=2)
    MAY_BE_BLIND = True

    on: Literal["bench", "board"]
    """On the platform's optical bench, behind the jitter mirror; or on the target board."""
    radius_m: Positive
    lever_m: Positive
    """The offset per radian of the beam: a focal length, or the board's usual distance."""
    noise_m: NonNegative = 0.0

    def check(self, rig: Inventory) -> None:
        if "mirror" not in rig.devices:
            raise ValueError("is read by the optical loops, so the rig needs a [[mirror]]")
        if sum(sensor.on == self.on for sensor in rig.of(PositionSensor)) > 1:
            raise ValueError(f"a rig has at most one position sensor on the {self.on}")
