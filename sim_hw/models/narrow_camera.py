"""The two narrow cameras. Each frame is rendered, and goes as pixels alone to the real tracker."""

from collections import deque

from msgspec.structs import replace

from airbearing.core.records import Record
from airbearing.drivers.devices.narrow_camera import NarrowCamera
from airbearing.drivers.vision.lookout import Lookout
from airbearing.drivers.vision.recordings import Frame
from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity
from airbearing.sim_hw.world import Model, World

_BRIGHTNESS = 180.0
_PIXELS_PER_HOT_ONE = 2000


class NarrowCameraModel(Model):
    """Whoever runs the bench calls `step`. Readings arrive, after the cameras' delay, in `lookouts`."""

    Settings = Sensitivity  # type: ignore[assignment]

    def __init__(self, world: World, settings: Sensitivity) -> None:
        cameras = world.rig.of(NarrowCamera)
        if not cameras:
            raise (world.key / "narrow_camera").error("is given, but the rig has no narrow cameras")
        self.lookouts = [Lookout(camera, world.described) for camera in world.described.of(NarrowCamera)]
        self._lenses, self._imagers = [camera.lens(world.rig.folder) for camera in cameras], []
        for camera, lookout in zip(cameras, self.lookouts, strict=True):
            hot_pixels = min(
                settings.hot_pixels, camera.size_px[0] * camera.size_px[1] // _PIXELS_PER_HOT_ONE
            )
            rng = world.noise(f"camera {camera.name}", 0).generator
            self._imagers.append(Imager(camera.size_px, replace(settings, hot_pixels=hot_pixels), rng))
            lookout.prepare(self._imagers[-1].expose([]))
        self.period_ns, self._delay_ns = round(1e9 / cameras[0].rate_hz), cameras[0].delay_ns
        self._unstated_ns = world.unstated_delay_ns(cameras[0])
        self._due_ns = 0
        self._in_transit: deque[tuple[int, list[bytes]]] = deque()

    def step(self, t_ns: int, beam: Record) -> None:
        if t_ns >= self._due_ns:
            taken_ns = t_ns - t_ns % self.period_ns
            spots = (beam["lit"], beam["leaving_rad"]), (beam["target_visible"], beam["target_rad"])
            readings = [
                self._read(index, taken_ns + self._unstated_ns, *spot) for index, spot in enumerate(spots)
            ]
            self._in_transit.append((taken_ns + self._delay_ns, readings))
            self._due_ns = taken_ns + self.period_ns
        while self._in_transit and self._in_transit[0][0] <= t_ns:
            for lookout, reading in zip(self.lookouts, self._in_transit.popleft()[1], strict=True):
                lookout.readings.put(reading)

    def _read(self, index: int, t_ns: int, shines: bool, angle_rad: Record) -> bytes:
        # So narrow a lens has no distortion to speak of, and an angle is its own tangent.
        (across_px, _, x_px), (_, down_px, y_px), _ = self._lenses[index].matrix.tolist()
        left_rad, up_rad = angle_rad.tolist()
        lights = [Light(x_px - across_px * left_rad, y_px - down_px * up_rad, _BRIGHTNESS)] if shines else []
        return self.lookouts[index].read(Frame(self._imagers[index].expose(lights), t_ns))
