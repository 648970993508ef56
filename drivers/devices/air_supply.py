"""The pressure of the bearing's air. Too low, it blocks arming and makes the platform safe."""

from airbearing.core.tables import Positive
from airbearing.drivers.device import Device, reading


class AirSupply(Device, kw_only=True):
    KIND = "air_supply"
    ROLE = "auxiliary"
    READING = reading(pressure_pa=float)

    min_pa: Positive
