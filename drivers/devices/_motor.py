"""What reaction wheels and CMG rotors share."""

from typing import Annotated, Literal

from msgspec import Meta

from airbearing.core.tables import NonNegative, Positive
from airbearing.drivers.device import Device


class Motor(Device, kw_only=True):
    max_torque_nm: Positive
    max_speed_rad_s: Positive
    control: Literal["torque", "speed"] = "torque"
    """What the motor's drive is commanded by."""
    lag_s: NonNegative = 0.0
    """Of the motor's torque, first order."""
    speed_bandwidth_rad_s: Positive = 20.0
    """Of the drive's own speed loop."""
    static_friction_nm: NonNegative = 0.0
    coulomb_friction_nm: NonNegative = 0.0
    viscous_friction_nms: NonNegative = 0.0
    encoder_steps: Annotated[int, Meta(ge=0)] = 0
    """Per turn; 0 is a perfect speed reading."""

    def __post_init__(self) -> None:
        self.static_friction_nm = max(self.static_friction_nm, self.coulomb_friction_nm)
