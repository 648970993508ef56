"""The platform's battery voltage. Too low, it blocks arming and makes the platform safe."""

from drivers.device import Device, reading
from drivers.tables import Positive


class Battery(Device, kw_only=True):
    KIND = "battery"
    ROLE = "auxiliary"
    READING = reading(voltage_v=float)

    min_v: Positive
