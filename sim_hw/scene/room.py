"""A lit room around the platform: walls with panels, and the small highlights that pass for beacons."""

import math

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.rotation import Quat
from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.search import Image

_PANORAMA_PX = (4096, 1304)
"""Across, a full turn; down, the sine of the latitude. At the equator a pixel is square."""
_PANELS, _HIGHLIGHTS = 5000, 2000
_GRID_PX = 4
_ASKEW = Rotation.from_euler("zy", [45, 55], degrees=True)
"""Puts the poles of the panorama, where it is pinched, where cameras seldom look."""


class Room:
    """It is so far away that only the camera's turn counts. Its white has the level `brightness`."""

    def __init__(self, lens: Lens, brightness: float, seed: int) -> None:
        self._size, self._walls = lens.size, brightness * _panorama(np.random.default_rng(seed))
        self._last: tuple[Quat, Image] | None = None
        # Rays are traced on a coarse grid, which `resize` spreads evenly over the frame.
        counts = {length: length // _GRID_PX + 1 for length in lens.size}
        across, down = ((np.arange(counts[n]) + 0.5) * n / counts[n] - 0.5 for n in lens.size)
        rays = np.insert(lens.tangents(np.stack(np.meshgrid(across, down), axis=-1)), 0, 1.0, axis=1)
        self._rays = (rays / np.linalg.norm(rays, axis=1, keepdims=True)).reshape(len(down), len(across), 3)

    def picture(self, camera_quat: Quat) -> Image:
        if self._last is None or self._last[0] != camera_quat:
            self._last = camera_quat, self._traced(camera_quat)
        return self._last[1]

    def _traced(self, camera_quat: Quat) -> Image:
        rays_lab = (self._rays @ (_ASKEW * Rotation.from_quat(camera_quat)).as_matrix().T).astype(np.float32)
        x, y, z = (cv2.resize(part, self._size) for part in cv2.split(rays_lab))
        column, row = cv2.phase(x, y) * (_PANORAMA_PX[0] / math.tau), (1.0 - z) * (0.5 * _PANORAMA_PX[1])
        return cv2.remap(self._walls, column, row, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


def _panorama(rng: np.random.Generator) -> Image:
    walls = np.full(_PANORAMA_PX[::-1], 0.45, np.float32)
    for size_px in np.sort(rng.lognormal(3.0, 0.9, _PANELS))[::-1]:
        (x, y), (width, height) = rng.integers(_PANORAMA_PX), (size_px * rng.uniform(0.3, 1.7, 2)).astype(int)
        walls[y : y + height + 1, x : x + width + 1] = rng.uniform(0.05, 1.0)
    for x, y in rng.integers(_PANORAMA_PX, size=(_HIGHLIGHTS, 2)).tolist():
        cv2.circle(walls, (x, y), int(rng.integers(1, 4)), rng.uniform(0.7, 1.0), -1)
    return cv2.GaussianBlur(walls, (0, 0), 1.0)
