"""Marker cameras. Each frame is rendered, and goes as pixels alone to the real detector."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.vector import ZERO, Array
from airbearing.drivers.devices.marker_camera import MarkerCamera
from airbearing.drivers.vision.marker_lookout import MarkerLookout
from airbearing.drivers.vision.search import Image
from airbearing.sim_hw.models._view import Shot, View, ViewsModel
from airbearing.sim_hw.scene.imager import Sensitivity
from airbearing.sim_hw.scene.places import Place, Source
from airbearing.sim_hw.scene.prints import Print, Printer
from airbearing.sim_hw.world import World

_PAPER = 180.0
"""In a room that is not lit."""
_LEAST_SLANT = 0.05


class MarkerView(View):
    """Where the true `noise_rad` is above the rig's, the corners shimmer by the difference."""

    camera: MarkerCamera

    def __init__(self, world: World, index: int, sensitivity: Sensitivity) -> None:
        camera, stated = world.rig.of(MarkerCamera)[index], world.described.of(MarkerCamera)[index]
        super().__init__(world, camera, MarkerLookout(stated, world.described), sensitivity)
        white = self._scene.settings.room_brightness or _PAPER
        self._printer = Printer(self._lens, camera.family, white, sensitivity.blur_px)
        self._corners_m = np.array([marker.corners_m for marker in camera.marker])
        self._shimmer_rad = math.sqrt(max(camera.noise_rad**2 - stated.noise_rad**2, 0.0))
        self._fixed = Place().mounted(camera.position_lab_m, camera.lab_quat)
        self._scene.names |= {"markers", *(f"marker{marker.id}" for marker in camera.marker)}

    def _carried(self, t_ns: int) -> Place:
        return self._scene.carriers["body"](t_ns).mounted(self.camera.position_m, self.camera.mount_quat)

    def _place(self, t_ns: int) -> Place:
        return self._fixed if self.camera.sees == "platform" else self._carried(t_ns)

    def _corners_seen_m(self, t_ns: int) -> Array:
        if self.camera.sees == "target":
            markers = self._scene.carriers["target"](t_ns)
        else:
            markers = self._carried(t_ns) if self.camera.sees == "platform" else self._fixed
        camera = self._place(t_ns)
        to_lab, camera_to_lab = Rotation.from_quat([markers.quat, camera.quat]).as_matrix()
        return np.asarray(
            (self._corners_m @ to_lab.T + (markers.position_m - camera.position_m)) @ camera_to_lab
        )

    def _prints(self, t_ns: int) -> list[Print]:
        hidden = self._scene.hidden(t_ns)
        if hidden & {None, "markers"} or (
            self.camera.sees == "target" and "target" not in self._scene.carriers
        ):
            return []
        now_m, earlier_m = self._corners_seen_m(t_ns), self._corners_seen_m(t_ns - self._exposure_ns)
        facing = np.cross(now_m[:, 3] - now_m[:, 0], now_m[:, 1] - now_m[:, 0])
        ranges_m = np.linalg.norm(now_m[:, 0], axis=1)
        slants = -np.sum(facing * now_m[:, 0], axis=1) / (np.linalg.norm(facing, axis=1) * ranges_m + 1e-12)
        ahead = np.minimum(now_m, earlier_m)[..., 0].min(axis=1) > _LEAST_SLANT * ranges_m
        prints = []
        for at in np.argsort(-ranges_m):
            id_ = self.camera.marker[at].id
            if ahead[at] and slants[at] > _LEAST_SLANT and f"marker{id_}" not in hidden:
                now, earlier = (points_m[at, :, 1:] / points_m[at, :, :1] for points_m in (now_m, earlier_m))
                prints.append(
                    Print(id_, now + self._rng.normal(0.0, self._shimmer_rad, (4, 2)), now - earlier)
                )
        return prints

    def _backdrop(self, shot: Shot) -> Image | None:
        room = super()._backdrop(shot)
        backdrop = np.zeros(self.camera.size_px[::-1], np.float32) if room is None else room.copy()
        self._printer.paint(backdrop, shot.prints)
        return backdrop


class MarkerCameraModel(ViewsModel):
    """`stuck` freezes the picture, and `dead` covers the lens."""

    def __init__(self, world: World, settings: Sensitivity) -> None:
        views = [MarkerView(world, index, settings) for index in range(len(world.rig.of(MarkerCamera)))]
        super().__init__(world, views)
        pointing = next((view for view in views if view.camera.gives_line_of_sight), None)
        if pointing and "target" in self._scene.carriers:
            self._judge_by(pointing, Source(on="target", position_m=ZERO))
