"""The mirrors, as the plant's simulation knows them. They move on the bench, in `sim_hw.optics`."""

from airbearing.core.tables import Table
from airbearing.sim_hw.models.beam import BeamModel
from airbearing.sim_hw.world import Model, World


class MirrorModel(Model):
    FAULTS = ("stuck",)

    def __init__(self, world: World, settings: Table) -> None:
        self._beam = world.model(BeamModel)

    def misbehave(self, fault: str, index: int) -> None:
        self._beam.stuck.add(index)
