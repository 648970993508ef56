"""Ties the parts of one device to its records on the bus."""

from collections.abc import Mapping
from typing import Any

from airbearing.drivers.bus import NEVER_NS, Bus
from airbearing.drivers.device import Device
from airbearing.drivers.link_messages import message_records
from airbearing.drivers.serial.driver import Part
from airbearing.drivers.serial.lines import Role


class Attachment:
    def __init__(self, bus: Bus, device: Device, roles: Mapping[Part, Role]) -> None:
        self._frame, self._name, self._delay_ns = bus.frame, device.name, device.delay_ns
        self._roles = {part: role for part, role in roles.items() if part.device is device}
        self._reading = message_records(bus.rig, bus.readings, [device])[device.name]
        self._command = message_records(bus.rig, bus.commands, [device]).get(device.name)
        self._shown = self._reading.get()
        self._early: dict[str, Any] | None = None
        self._taken_ns: int | None = None
        self._complained = False

    def read(self, t_ns: int, epoch_ns: int, now_ns: int) -> None:
        """A tick that runs late may find a reading from after its own time. That one waits for the next."""
        if self._early is not None:
            self._shown, self._early = self._early, None
        taken_ns = min(NEVER_NS if part.taken_ns is None else part.taken_ns for part in self._roles)
        if taken_ns not in (NEVER_NS, self._taken_ns):
            self._taken_ns = taken_ns
            if self._delay_ns:  # A driver may know no more of a reading's time than when it came.
                taken_ns = min(taken_ns, now_ns - self._delay_ns)
            values = {"t_ns": taken_ns - epoch_ns, "valid": all(part.valid for part in self._roles)}
            for part, role in self._roles.items():
                values |= _renamed(part, role)
            if taken_ns - epoch_ns > t_ns:
                self._early = values
            else:
                self._shown = values
        try:
            self._reading.set(self._shown)
        except ValueError as error:
            self._reading.set({"valid": False})
            if not self._complained:
                self._complained = True
                self._frame.event(
                    "info", "serial_error", f"the driver of {self._name} gave a bad reading: {error}"
                )

    def write(self) -> None:
        if self._command is not None:
            command = self._command.get()
            for part, role in self._roles.items():
                part.command |= {own: command[field] for field, own in role.command.items()}


def _renamed(part: Part, role: Role) -> dict[str, Any]:
    if part.kind == part.device.KIND:  # Passed whole, so that a misspelt field is noticed.
        return part.reading
    return {field: part.reading[own] for field, own in role.reading.items() if own in part.reading}
