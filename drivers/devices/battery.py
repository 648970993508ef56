"""The platform's battery voltage. Too low, it blocks arming and makes the platform safe."""

from airbearing.core.tables import Positive
from airbearing.drivers.device import Device, reading


class Battery(Device, kw_only=True):
    KIND = "battery"
    ROLE = "auxiliary"
    READING = reading(voltage_v=float)

    min_v: Positive
