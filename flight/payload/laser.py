"""The laser's shutter. On a relay it opens only while both ends are lined up."""

import math

from airbearing.core.commands import Command, Handlers
from airbearing.core.records import cell
from airbearing.drivers.devices.shutter import Shutter
from airbearing.drivers.optics import telescope_on
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.safety.alarms import Alarms

_MOVING_S = 0.3


class _Laser(Command):
    """Lets the laser's shutter open, or closes it. Arming starts with it closed."""

    NAME = "laser"

    on: bool


class Laser(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if not context.rig.of(Shutter):
            raise UnsuitableError("the rig has no laser shutter")
        self.lined_up_s = -math.inf
        """The last tick at which guidance found both ends lined up."""
        self._needs_lining_up = telescope_on(context.rig, "deck") is not None
        self._wanted, self._astray_s = False, 0.0
        self._told, self._is_open = (
            cell(r["shutter"][0], "open") for r in (context.bus.commands, context.readings)
        )
        self._t_s, self._dt_s = cell(context.state, "t_s"), cell(context.state, "dt_s")
        self.observe, self.act = self._watch, self._open_if_clear
        self._alarms = context.component(Alarms)

    def commands(self) -> Handlers:
        return {_Laser: self._switch}

    def reset(self) -> None:
        self._wanted = False

    def _switch(self, command: _Laser) -> None:
        if command.on:
            self.context.require_armed()
        self._wanted = command.on

    def _open_if_clear(self) -> None:
        opens = self._wanted and (self.lined_up_s == self._t_s[0] or not self._needs_lining_up)
        if opens != self._told[0]:
            self._told[0], self._astray_s = opens, 0.0

    def _watch(self) -> None:
        if self._is_open[0] or self._told[0]:
            self._alarms.sound("laser_on", "the laser's shutter is open")
        self._astray_s = self._astray_s + self._dt_s[0] if self._is_open[0] != self._told[0] else 0.0
        if self._astray_s > _MOVING_S:
            shutter, where = self.context.rig.of(Shutter)[0], "open" if self._is_open[0] else "closed"
            self.context.fault("shutter_stuck", f"{shutter.name} stays {where}", shutter)
