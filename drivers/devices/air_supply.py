"""The pressure of the bearing's air. Too low, it blocks arming and makes the platform safe."""

from drivers.device import Device, reading
from drivers.tables import Positive


class AirSupply(Device, kw_only=True):
    KIND = "air_supply"
    ROLE = "auxiliary"
    READING = reading(pressure_pa=float)

    min_pa: Positive
