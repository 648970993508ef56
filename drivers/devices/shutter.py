"""The laser's shutter. Its reading is where the blade is, not where it was told to go."""

from airbearing.core.records import layout
from airbearing.drivers.device import Device, Inventory, reading


class Shutter(Device, kw_only=True):
    KIND = "shutter"
    ROLE = "actuator"
    READING = reading(open=bool)
    COMMAND = layout(open=bool)

    def check(self, rig: Inventory) -> None:
        if len(rig.of(Shutter)) > 1:
            raise ValueError("a rig has at most one shutter")
