"""The main valve, which moves within a tick. The thrusters' model reads its command."""

from typing import Any

from airbearing.drivers.devices.main_valve import MainValve
from airbearing.sim_hw.world import Model, World


class MainValveModel(Model):
    FAULTS = ("stuck", "dead")

    def __init__(self, world: World, settings: Any) -> None:
        if not world.rig.of(MainValve):
            raise (world.key / "main_valve").error("is given, but the rig has no main valve")
        self._command, self._reading = world.bus.commands["main_valve"][0], world.bus.readings["main_valve"]
        self._now_ns = world.plant.t_ns
        world.after_step.append(self._report)

    def misbehave(self, fault: str, index: int) -> None:
        """A stuck valve stays open, and a dead one shut."""
        self._command["open"] = fault == "stuck"

    def _report(self) -> None:
        self._reading[0] = (self._now_ns[0], True)
