"""Shuts the main valve on a valve that is stuck open, once the gas does more harm than good."""

import math

from airbearing.core.messages import ARMED
from airbearing.drivers.devices.main_valve import MainValve
from airbearing.flight.allocation.thrusters import Thrusters
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.safety.motion import Motion

_NO_GAIN_S = 0.4
_GAIN_RAD_S = math.radians(0.02)


class GasCutOff(Task):
    """With the gas goes the brake, so it stays on while the platform flies on the other valves or slows."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if not context.rig.of(MainValve):
            raise UnsuitableError("the rig has no main_valve")
        self._thrusters, self._motion = context.component(Thrusters), context.component(Motion)
        self._slowest_rad_s, self._gained_s = math.inf, 0.0
        self.observe, self.act = self._observe, self._open

    def _open(self) -> None:
        """Also with the loop open, when the thrusters' own commands rest."""
        self.context.bus.commands[MainValve.KIND]["open"] = True

    def _observe(self) -> None:
        context, modulator, t_s = self.context, self._thrusters.modulator, self.context.state["t_s"]
        if not self._thrusters.stuck().any() or context.mode[0] == ARMED:
            modulator["cut_off"], self._slowest_rad_s = False, math.inf
            return
        if self._motion.speed_rad_s < self._slowest_rad_s - _GAIN_RAD_S - self._motion.record["noise_rad_s"]:
            self._slowest_rad_s, self._gained_s = self._motion.speed_rad_s, t_s
        patience_s = _NO_GAIN_S + modulator["period_s"] + self._thrusters.delay_s
        needed = context.active.allocation is self._thrusters and t_s < self._gained_s + patience_s
        if not (needed or modulator["cut_off"]):
            modulator["cut_off"] = True
            context.frame.event("info", "gas_cut_off", "the main valve stays shut until `clear`")
