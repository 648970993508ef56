"""The valve between the gas supply and all the thrusters. It is shut unless the platform is being driven."""

from airbearing.core.records import layout
from airbearing.drivers.device import Device, Inventory, reading
from airbearing.drivers.devices.thruster import Thruster


class MainValve(Device, kw_only=True):
    KIND = "main_valve"
    ROLE = "actuator"
    READING = reading()
    COMMAND = layout(open=bool)

    def check(self, rig: Inventory) -> None:
        if len(rig.of(MainValve)) > 1:
            raise ValueError("a rig has at most one main valve")
        if not rig.of(Thruster):
            raise ValueError("feeds thrusters, but the rig has none")
