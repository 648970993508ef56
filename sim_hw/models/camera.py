"""Cameras. Each frame is rendered from the scene and goes, as pixels alone, to the real tracker."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from airbearing.core.records import Records
from airbearing.core.rotation import turn_between
from airbearing.core.vector import X_AXIS, ZERO, Vec, norm, unit
from airbearing.drivers.devices.camera import Camera
from airbearing.drivers.vision.lookout import Lookout
from airbearing.drivers.vision.recordings import Frame
from airbearing.sim_hw.models.scene import Scene
from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity
from airbearing.sim_hw.scene.places import Source
from airbearing.sim_hw.world import Model, World

_GLINT_BRIGHTNESS = (100.0, 600.0)


class Shot(NamedTuple):
    """All that the renderer needs to know of the scene."""

    t_ns: int
    lights: list[Light]
    frozen: bool


class View:
    """One camera. The renderer has it as it truly is; the tracker, as the rig describes it."""

    def __init__(self, world: World, index: int, sensitivity: Sensitivity) -> None:
        self.camera = camera = world.rig.of(Camera)[index]
        self.lookout = Lookout(world.described.of(Camera)[index], world.described)
        self.hand_over: Callable[[Shot], None] | None = None
        """If set, shots are rendered elsewhere, and readings come back through the lookout's mailbox."""
        self.fault = ""
        self._scene, self._lens = world.model(Scene), camera.lens(world.rig.folder)
        self._reading: Records = world.bus.readings[Camera.KIND][index : index + 1].view(np.uint8)
        self._rng = world.noise(f"camera {camera.name}", 0).generator
        in_colour = sensitivity.in_colour or (camera.colour != "any" and not camera.filtered)
        self._imager = Imager(camera.size_px, replace(sensitivity, in_colour=in_colour), self._rng)
        self._image = self._imager.expose([])
        self.lookout.prepare(self._image)
        self._period_ns, self._delay_ns = round(1e9 / camera.rate_hz), camera.delay_ns
        self._unstated_ns = world.unstated_delay_ns(camera)
        self._taken_ns: int | None = None

    def step(self, t_ns: int) -> None:
        reading = self.lookout.readings.take()
        taken_ns = (t_ns - self._delay_ns) // self._period_ns * self._period_ns
        if taken_ns != self._taken_ns:
            lights = [] if self.fault else self._lights(taken_ns)
            shot = Shot(taken_ns + self._unstated_ns, lights, self.fault == "stuck")
            if self.hand_over is None:
                reading = self.lookout.read(self.render(shot))
                self.lookout.draw()
            else:
                self.hand_over(shot)
        if reading is not None:
            self._reading[:] = np.frombuffer(reading, np.uint8)
        self._taken_ns, self.fault = taken_ns, ""

    def render(self, shot: Shot) -> Frame:
        if not shot.frozen:
            self._image = self._imager.expose(shot.lights)
        return Frame(self._image, shot.t_ns)

    def seen(self, lights: list[Source], t_ns: int) -> list[Vec]:
        """Their positions in the camera's axes."""
        carrier = self._scene.carriers[self.camera.on](t_ns)
        place = carrier.mounted(self.camera.position_m, self.camera.mount_quat)
        return [place.from_lab(position_m) for position_m in self._scene.positions_lab_m(lights, t_ns)]

    def _lights(self, t_ns: int) -> list[Light]:
        sources, exposure_ns = self._scene.visible(t_ns), round(1e9 * (self.camera.exposure_s or 0.0))
        points_m = self.seen(sources, t_ns)
        # The smear is that of the time just before, since the end of the exposure may not be simulated yet.
        earlier_m = self.seen(sources, t_ns - exposure_ns) if exposure_ns else points_m
        now_px, earlier_px = self._lens.pixels(points_m + earlier_m).reshape(2, -1, 2)
        lights = []
        for source, point_m, (x_px, y_px), smear_px in zip(
            sources, points_m, now_px.tolist(), (now_px - earlier_px).tolist(), strict=True
        ):
            blocked = self.camera.filtered and source.colour not in ("any", self.camera.colour)
            if math.isfinite(x_px) and not blocked:
                radius_px = source.radius_m * self._lens.focal_px / norm(point_m)
                lights.append(Light(x_px, y_px, source.brightness, source.colour, radius_px, smear_px))
        for _ in range(self._rng.poisson(self._scene.settings.glints_per_s / self.camera.rate_hz)):
            x_px, y_px = self._rng.uniform(0, self.camera.size_px)
            lights.append(Light(x_px, y_px, self._rng.uniform(*_GLINT_BRIGHTNESS)))
        return lights


class CameraModel(Model):
    """`stuck` freezes the picture, and `dead` covers the lens."""

    Settings = Sensitivity  # type: ignore[assignment]
    FAULTS = ("stuck", "dead")

    def __init__(self, world: World, settings: Sensitivity) -> None:
        self._world, self._scene = world, world.model(Scene)
        self.views = [View(world, index, settings) for index in range(len(world.rig.of(Camera)))]
        beacon = next((light for light in self._scene.lights if light.radius_m == 0.0), None)
        described = (light for view in self.views for light in self._lights_for(view.camera))
        self._scene.lights += {(light.on, light.position_m): light for light in described}.values()
        world.after_build.append(self._join)
        pointing = next((view for view in self.views if view.camera.gives_line_of_sight), None)
        if pointing:
            on_target = pointing.camera.leds_m and "target" in self._scene.carriers
            if aim := Source(on="target", position_m=ZERO) if on_target else beacon:
                world.before_log.append(partial(self._show_error, pointing, aim))

    def _lights_for(self, camera: Camera) -> list[Source]:
        """Those that the rig says the camera will see."""
        lights = [Source(name="landmarks", position_m=place_m) for place_m in camera.landmarks_lab_m]
        if "target" in self._scene.carriers:
            lights += [Source(name="target", on="target", position_m=place_m) for place_m in camera.leds_m]
        return [replace(light, colour=camera.colour) for light in lights]

    def misbehave(self, fault: str, index: int) -> None:
        self.views[index].fault = fault

    def _join(self) -> None:
        """Last of all models, so that every carrier exists, and has moved, before a frame is taken."""
        for view in self.views:
            self._scene.carrier(view.camera.on, self._world.described.key_of(view.lookout.camera) / "on")
        self._world.after_step.append(self._step)

    def _step(self) -> None:
        for view in self.views:
            view.step(self._world.plant.t_ns[0])

    def _show_error(self, view: View, beacon: Source) -> None:
        t_ns, step_ns = self._world.plant.t_ns[0], self._world.rig.period_ns
        now, before = (unit(view.seen([beacon], then_ns)[0]) for then_ns in (t_ns, t_ns - step_ns))
        self._world.truth["target_error_rad"] = norm(turn_between(X_AXIS, now))
        self._world.truth["target_rate_error_rad_s"] = norm(now - before) * 1e9 / step_ns
