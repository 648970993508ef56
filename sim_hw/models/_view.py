"""What the models of cameras share: taking a shot of the scene, and rendering it for the real tracker."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from airbearing.core.records import Records
from airbearing.core.rotation import turn_between
from airbearing.core.vector import X_AXIS, Vec, norm, unit
from airbearing.drivers.devices._imaging import Imaging
from airbearing.drivers.vision.lookout import BaseLookout
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.spots import Colour
from airbearing.sim_hw.models.scene import Scene
from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity
from airbearing.sim_hw.scene.places import Place, Source
from airbearing.sim_hw.scene.prints import Print
from airbearing.sim_hw.scene.room import Room
from airbearing.sim_hw.world import Model, World

_GLINT_BRIGHTNESS = (100.0, 600.0)


class Shot(NamedTuple):
    """All that the renderer needs to know of the scene."""

    t_ns: int
    lights: list[Light]
    frozen: bool
    place: Place | None
    """The camera's; None while its lens is covered."""
    prints: list[Print]


class View:
    """One camera. The renderer has it as it truly is; the tracker, as the rig describes it."""

    carrier = "body"
    _passes: Colour | None = None
    """The colour of its filter."""

    def __init__(self, world: World, camera: Imaging, lookout: BaseLookout, sensitivity: Sensitivity) -> None:
        self.camera, self.lookout, index = camera, lookout, world.rig.index_of(camera)
        self.hand_over: Callable[[Shot], None] | None = None
        """If set, shots are rendered elsewhere, and readings come back through the lookout's mailbox."""
        self.fault = ""
        self._scene, self._lens = world.model(Scene), camera.lens(world.rig.folder)
        self._reading: Records = world.bus.readings[camera.KIND][index : index + 1].view(np.uint8)
        self._rng = world.noise(f"camera {camera.name}", 0).generator
        self._imager = Imager(camera.size_px, sensitivity, self._rng)
        brightness = self._scene.settings.room_brightness
        self._room = Room(self._lens, brightness, world.seed) if brightness else None
        self._image = self._imager.expose([])
        self.lookout.prepare(self._image)
        self._period_ns, self._delay_ns = round(1e9 / camera.rate_hz), camera.delay_ns
        self._exposure_ns = round(1e9 * (camera.exposure_s or 0.0))
        self._unstated_ns = world.unstated_delay_ns(camera)
        self._taken_ns: int | None = None

    def step(self, t_ns: int) -> None:
        reading = self.lookout.readings.take()
        taken_ns = (t_ns - self._delay_ns) // self._period_ns * self._period_ns
        if taken_ns != self._taken_ns:
            lights = [] if self.fault else self._lights(taken_ns)
            place = self._place(taken_ns) if self._room and not self.fault else None
            shot = Shot(
                taken_ns + self._unstated_ns,
                lights,
                self.fault == "stuck",
                place,
                [] if self.fault else self._prints(taken_ns),
            )
            if self.hand_over is None:
                reading = self.lookout.read(self.render(shot))
                self.lookout.draw(shot.t_ns)
            else:
                self.hand_over(shot)
        if reading is not None:
            self._reading[:] = np.frombuffer(reading, np.uint8)
        self._taken_ns, self.fault = taken_ns, ""

    def render(self, shot: Shot) -> Frame:
        if not shot.frozen:
            self._image = self._imager.expose(shot.lights, self._backdrop(shot))
        return Frame(self._image, shot.t_ns)

    def seen(self, lights: list[Source], t_ns: int) -> list[Vec]:
        """Their positions in the camera's axes."""
        place = self._place(t_ns)
        return [place.from_lab(position_m) for position_m in self._scene.positions_lab_m(lights, t_ns)]

    def _place(self, t_ns: int) -> Place:
        return self._scene.carriers[self.carrier](t_ns).mounted(
            self.camera.position_m, self.camera.mount_quat
        )

    def _backdrop(self, shot: Shot) -> Image | None:
        return self._room.picture(shot.place.quat) if self._room and shot.place else None

    def _prints(self, t_ns: int) -> list[Print]:
        return []

    def _lights(self, t_ns: int) -> list[Light]:
        sources, exposure_ns = self._scene.visible(t_ns), self._exposure_ns
        points_m = self.seen(sources, t_ns)
        # The smear is that of the time just before, since the end of the exposure may not be simulated yet.
        earlier_m = self.seen(sources, t_ns - exposure_ns) if exposure_ns else points_m
        now_px, earlier_px = self._lens.pixels(points_m + earlier_m).reshape(2, -1, 2)
        lights = []
        for source, point_m, (x_px, y_px), smear_px in zip(
            sources, points_m, now_px.tolist(), (now_px - earlier_px).tolist(), strict=True
        ):
            blocked = self._passes and source.colour not in ("any", self._passes)
            if math.isfinite(x_px) and not blocked:
                radius_px = source.radius_m * self._lens.focal_px / norm(point_m)
                lights.append(Light(x_px, y_px, source.brightness, source.colour, radius_px, smear_px))
        for _ in range(self._rng.poisson(self._scene.settings.glints_per_s / self.camera.rate_hz)):
            x_px, y_px = self._rng.uniform(0, self.camera.size_px)
            lights.append(Light(x_px, y_px, self._rng.uniform(*_GLINT_BRIGHTNESS)))
        return lights


class ViewsModel(Model):
    Settings = Sensitivity  # type: ignore[assignment]
    FAULTS = ("stuck", "dead")

    def __init__(self, world: World, views: Sequence[View]) -> None:
        self._world, self._scene, self.views = world, world.model(Scene), views
        world.after_build.append(self._join)

    def _judge_by(self, view: View, aim: Source) -> None:
        self._world.before_log.append(partial(self._show_error, view, aim))

    def misbehave(self, fault: str, index: int) -> None:
        self.views[index].fault = fault

    def _join(self) -> None:
        """Last of all models, so that every carrier exists, and has moved, before a frame is taken."""
        for view in self.views:
            self._scene.carrier(view.carrier, self._world.described.key_of(view.lookout.camera) / "on")
        self._world.after_step.append(self._step)

    def _step(self) -> None:
        for view in self.views:
            view.step(self._world.plant.t_ns[0])

    def _show_error(self, view: View, beacon: Source) -> None:
        t_ns, step_ns = self._world.plant.t_ns[0], self._world.rig.period_ns
        now, before = (unit(view.seen([beacon], then_ns)[0]) for then_ns in (t_ns, t_ns - step_ns))
        self._world.truth["target_error_rad"] = norm(turn_between(X_AXIS, now))
        self._world.truth["target_rate_error_rad_s"] = norm(now - before) * 1e9 / step_ns
