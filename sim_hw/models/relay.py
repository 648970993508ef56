"""The relay's lab: the target board on its track, the beacons, and where the telescopes point."""

import math
from typing import NamedTuple

from msgspec import field

from airbearing.core.rotation import rotate, unrotate
from airbearing.core.tables import Positive, Table
from airbearing.core.vector import X_AXIS, ZERO, Vec, norm
from airbearing.drivers.devices.camera import Camera
from airbearing.drivers.optics import telescope_on
from airbearing.sim_hw.models.scene import Scene
from airbearing.sim_hw.scene.places import Place, Source, Track
from airbearing.sim_hw.world import Model, World


class Geometry(NamedTuple):
    """Angles from the telescopes' boresights, with left as the real part and up as the imaginary."""

    arriving_rad: complex = 0j
    """Of the beam as it travels on behind the receiver."""
    target_rad: complex = 0j
    range_m: float = 0.0
    on_receiver: bool = True
    target_visible: bool = True


class RelayModel(Model):
    """The LEDs that the rig's cameras look for are lights named `source`, `platform` and `board`."""

    class Settings(Table, kw_only=True):
        board: Track = field(default_factory=lambda: Track(position_m=(5.0, 0.0, 0.0)))
        aperture_m: Positive = 0.04
        """How far the beam may land from the receiver's centre and still enter it."""

    def __init__(self, world: World, settings: Settings) -> None:
        transmitter, receiver, source = (telescope_on(world.rig, on) for on in ("body", "deck", "stages"))
        if not (transmitter and receiver and source):
            raise (world.key / "relay").error("needs cameras on the body, the deck and the stages")
        self._world, self._settings, self._scene = world, settings, world.model(Scene)
        self._transmitter, self._receiver = transmitter, receiver
        self._scene.carriers["board"] = lambda t_ns: Place(settings.board.at(t_ns))
        mount = Place().mounted(receiver.position_m, receiver.mount_quat)
        lights = [
            Source(name="board", on="board", position_m=ZERO, colour=transmitter.colour),
            *_facing_out("source", "stages", Place(), receiver),
            *_facing_out("platform", "deck", mount, source),
        ]
        self.geometry = Geometry()
        # Once the cameras are built, so that they take none of these for the beacon that a run is judged by.
        world.after_build.insert(0, lambda: self._scene.lights.extend(lights))
        world.after_build.insert(1, lambda: world.after_step.append(self._update))

    def _update(self) -> None:
        t_ns, truth, before_rad = self._world.plant.t_ns[0], self._world.truth, self.geometry.target_rad
        laser, receiver = self._scene.carriers["stages"](t_ns), self._place_of(self._receiver, t_ns)
        target_m = self._place_of(self._transmitter, t_ns).from_lab(self._settings.board.at(t_ns))
        spot_m, to_source = (
            laser.from_lab(receiver.position_m),
            unrotate(receiver.quat, rotate(laser.quat, -X_AXIS)),
        )
        self.geometry = geometry = Geometry(
            -_angles(to_source),
            _angles(target_m),
            norm(target_m),
            min(spot_m.x, to_source.x) > 0.0 and math.hypot(spot_m.y, spot_m.z) < self._settings.aperture_m,
            any(light.name == "board" for light in self._scene.visible(t_ns)),
        )
        truth["target_error_rad"] = abs(geometry.target_rad)
        if t_ns:
            truth["target_rate_error_rad_s"] = abs(geometry.target_rad - before_rad) * self._world.rig.rate_hz

    def _place_of(self, camera: Camera, t_ns: int) -> Place:
        return self._scene.carriers[camera.on](t_ns).mounted(camera.position_m, camera.mount_quat)


def _angles(direction: Vec) -> complex:
    left_rad = math.atan2(direction.y, direction.x)
    return complex(left_rad, math.atan2(direction.z, math.hypot(direction.x, direction.y)))


def _facing_out(name: str, on: str, telescope: Place, watcher: Camera) -> list[Source]:
    """The LEDs that `watcher` looks for, around a telescope that looks back at it."""
    places_m = [telescope.to_lab(Vec(-x_m, -y_m, z_m)) for x_m, y_m, z_m in watcher.leds_m or [ZERO]]
    return [Source(name=name, on=on, position_m=place_m, colour=watcher.colour) for place_m in places_m]
