"""A contact of the emergency stop, so that the flight loop knows of it. The stop itself must be wired."""

from airbearing.drivers.device import Device, reading


class EmergencyStop(Device, kw_only=True):
    KIND = "emergency_stop"
    ROLE = "auxiliary"
    READING = reading(pressed=bool)
