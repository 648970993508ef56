"""What the deck and the laser source's stages share: one axis that follows a rate command."""

import math
from typing import Annotated

from msgspec import Meta

from airbearing.core.records import layout
from airbearing.core.tables import NonNegative, Positive
from airbearing.drivers.device import Device, reading


class Servo(Device, kw_only=True):
    ROLE = "actuator"
    READING = reading(angle_rad=float, rate_rad_s=float)
    COMMAND = layout(rate_rad_s=float)

    max_rate_rad_s: Positive
    max_acceleration_rad_s2: Positive = 0.5
    """That the flight loop asks of it."""
    travel_rad: Positive = math.inf
    """Either side of zero."""
    lag_s: NonNegative = 0.02
    encoder_steps: Annotated[int, Meta(ge=0)] = 0
    """Per turn; 0 is a perfect reading."""
