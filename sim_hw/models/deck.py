"""The upper deck: a hinged body of the plant, so that turning it turns the platform the other way."""

from airbearing.core.rotation import from_rotvec
from airbearing.core.vector import Z_AXIS, ZERO
from airbearing.drivers.devices.deck import Deck
from airbearing.sim_hw.models._servo import Servos, ServoSettings
from airbearing.sim_hw.models.scene import Scene
from airbearing.sim_hw.scene.places import Place
from airbearing.sim_hw.world import Model, World


class DeckModel(Model):
    Settings = ServoSettings  # type: ignore[assignment]
    FAULTS = ("stuck",)

    def __init__(self, world: World, settings: ServoSettings) -> None:
        if not world.rig.of(Deck):
            raise (world.key / "deck").error("is given, but the rig has no deck")
        hinges = world.plant.add_hinges(1)
        hinges["axis"], hinges["inertia_kg_m2"] = Z_AXIS, world.rig.of(Deck)[0].inertia_kg_m2
        self.servos = Servos(world, "deck", hinges, settings)
        if "camera" in world.rig.devices:
            carriers = world.model(Scene).carriers
            self._body, carriers["deck"] = carriers["body"], self._place_at

    def misbehave(self, fault: str, index: int) -> None:
        self.servos.jam(index)

    def _place_at(self, t_ns: int) -> Place:
        return self._body(t_ns).mounted(ZERO, from_rotvec(Z_AXIS * self.servos.angle_at(0, t_ns)))
