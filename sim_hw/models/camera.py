"""Cameras. Each frame is rendered from the scene and goes, as pixels alone, to the real tracker."""

from msgspec.structs import replace

from airbearing.core.vector import ZERO
from airbearing.drivers.devices.camera import Camera
from airbearing.drivers.vision.lookout import Lookout
from airbearing.sim_hw.models._view import View, ViewsModel
from airbearing.sim_hw.scene.imager import Sensitivity
from airbearing.sim_hw.scene.places import Source
from airbearing.sim_hw.world import World


class BeaconView(View):
    camera: Camera

    def __init__(self, world: World, camera: Camera, stated: Camera, sensitivity: Sensitivity) -> None:
        in_colour = sensitivity.in_colour or (camera.colour != "any" and not camera.filtered)
        super().__init__(
            world, camera, Lookout(stated, world.described), replace(sensitivity, in_colour=in_colour)
        )
        self.carrier, self._passes = camera.on, camera.colour if camera.filtered else None


class CameraModel(ViewsModel):
    """`stuck` freezes the picture, and `dead` covers the lens."""

    def __init__(self, world: World, settings: Sensitivity) -> None:
        cameras = world.rig.of(Camera)
        pairs = zip(cameras, world.described.of(Camera), strict=True)
        super().__init__(world, [BeaconView(world, camera, stated, settings) for camera, stated in pairs])
        beacon = next((light for light in self._scene.lights if light.radius_m == 0.0), None)
        described = (light for camera in cameras for light in self._lights_for(camera))
        self._scene.lights += {(light.on, light.position_m): light for light in described}.values()
        pointing = next((camera for camera in cameras if camera.gives_line_of_sight), None)
        if pointing:
            on_target = pointing.leds_m and "target" in self._scene.carriers
            if aim := Source(on="target", position_m=ZERO) if on_target else beacon:
                self._judge_by(self.views[cameras.index(pointing)], aim)

    def _lights_for(self, camera: Camera) -> list[Source]:
        """Those that the rig says the camera will see."""
        lights = [Source(name="landmarks", position_m=place_m) for place_m in camera.landmarks_lab_m]
        if "target" in self._scene.carriers:
            lights += [Source(name="target", on="target", position_m=place_m) for place_m in camera.leds_m]
        return [replace(light, colour=camera.colour) for light in lights]
