"""The lights that cameras see: beacons, lamps and glints, and the times when they are hidden."""

from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from airbearing.core.errors import suggestion
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.rotation import Quat
from airbearing.core.tables import Key, NonNegative, Table, Word
from airbearing.core.vector import ZERO, Vec, put
from airbearing.sim_hw.history import motion_at
from airbearing.sim_hw.models.target import TargetModel
from airbearing.sim_hw.plant import Plant
from airbearing.sim_hw.scene.places import Carrier, Place, Source, Track
from airbearing.sim_hw.world import Model, World

_QUERY = layout(t_ns=int, quat=4)


class Occlusion(Table, kw_only=True):
    from_s: NonNegative
    to_s: NonNegative
    light: Word | None = None
    """By default all of them."""


class Scene(Model):
    """While they are built, other models may add `lights`, `carriers`, and `names` of what can be hidden."""

    class Settings(Table, kw_only=True):
        light: Annotated[tuple[Source, ...], Meta(max_length=200)] = ()
        target: Track | None = None
        """Where the body of `[truth.target]` is. It carries the LEDs that the rig's cameras look for."""
        occlusion: tuple[Occlusion, ...] = ()
        glints_per_s: Annotated[float, Meta(ge=0, le=1000)] = 0.0
        """Flashes that last for one frame, anywhere in each camera's picture."""
        room_brightness: Annotated[float, Meta(ge=0, le=1000)] = 0.0
        """The level of white things in the room, where 255 saturates. At zero the room is dark."""

    def __init__(self, world: World, settings: Settings) -> None:
        self.settings, self.lights = settings, list(settings.light)
        self.carriers: dict[str, Carrier] = {"lab": lambda _: Place(), "body": turning_with(world.plant)}
        if settings.target is not None:
            self.carriers["target"] = turning_with(world.model(TargetModel).plant, settings.target.at)
        self.names: set[str] = set()
        self._key = world.key / "scene"
        world.after_build.append(self._check)

    def _check(self) -> None:
        for index, light in enumerate(self.lights):
            self.carrier(light.on, self._key / "light" / index / "on")
        names = {light.name for light in self.lights} - {""} | self.names
        for index, occlusion in enumerate(self.settings.occlusion):
            if occlusion.light is not None and occlusion.light not in names:
                reason = f"there is no light '{occlusion.light}'; {suggestion(occlusion.light, names)}"
                raise (self._key / "occlusion" / index / "light").error(reason)

    def carrier(self, name: str, key: Key) -> Carrier:
        if name not in self.carriers:
            raise key.error(f"there is no '{name}' in this simulation; {suggestion(name, self.carriers)}")
        return self.carriers[name]

    def hidden(self, t_ns: int) -> set[str | None]:
        return {each.light for each in self.settings.occlusion if each.from_s <= t_ns / 1e9 < each.to_s}

    def visible(self, t_ns: int) -> list[Source]:
        hidden = self.hidden(t_ns)
        return [] if None in hidden else [light for light in self.lights if light.name not in hidden]

    def positions_lab_m(self, lights: list[Source], t_ns: int) -> list[Vec]:
        places = {name: self.carriers[name](t_ns) for name in {light.on for light in lights}}
        return [places[light.on].to_lab(light.at(t_ns)) for light in lights]


def turning_with(plant: Plant, position_at: Callable[[int], Vec] = lambda _: ZERO) -> Carrier:
    query = new_record(_QUERY)
    look_back = bind(_look_back, query, plant.history, plant.clock)

    def place_at(t_ns: int) -> Place:
        query["t_ns"] = t_ns
        look_back()
        return Place(position_at(t_ns), Quat(*query["quat"].tolist()))

    return place_at


@kernel
def _look_back(query: Record, history: Records, clock: Record) -> None:
    put(query.quat, motion_at(history, clock, query.t_ns).quat)
