"""The laser's shutter, which moves within a tick."""

from airbearing.core.tables import Table
from airbearing.drivers.devices.shutter import Shutter
from airbearing.sim_hw.world import Model, World


class ShutterModel(Model):
    FAULTS = ("stuck",)

    def __init__(self, world: World, settings: Table) -> None:
        if not world.rig.of(Shutter):
            raise (world.key / "shutter").error("is given, but the rig has no shutter")
        self.is_open = False
        self._command, self._reading = world.bus.commands["shutter"][0], world.bus.readings["shutter"]
        self._now_ns = world.plant.t_ns
        world.before_step.append(self._move)
        world.after_step.append(self._sample)

    def misbehave(self, fault: str, index: int) -> None:
        self._command["open"] = self.is_open

    def _move(self) -> None:
        self.is_open = bool(self._command["open"])

    def _sample(self) -> None:
        self._reading[0] = (self._now_ns[0], True, self.is_open)
