"""The lens: pixels to directions and back, and OpenCV's calibration files.

Camera axes are those of every line-of-sight sensor: +x along the boresight, +y to the picture's left and +z
to its top. OpenCV's own (right, down, forward) appear only in calls to it.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import cv2
import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from airbearing.core.errors import InputError
from airbearing.core.vector import Array
from airbearing.drivers.vision.lens_file import DISTORTION_KEYS, FORMAT, MATRIX_KEYS, read_calibration

Size: TypeAlias = tuple[int, int]
"""Width and height in pixels."""
FieldOfView = Annotated[float, Meta(ge=1e-5, le=2.8)]

FROM_OPENCV = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""Takes a vector in OpenCV's camera axes to ours."""

_OTHER_MODELS = re.compile(r"fisheye|equi|kannala|kb4|omni|eucm|^(ds|fov|mei)$")
# OpenCV's default of five iterations leaves pixels of error in the corners of a wide lens.
_UNTIL_EXACT = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-7)
_undistort: Any = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 5 merged the two


@dataclass(frozen=True, eq=False)
class Lens:
    size: Size
    matrix: Array
    distortion: Array
    """OpenCV's k1, k2, p1, p2, k3 and so on."""

    @classmethod
    def ideal(cls, size: Size, fov_rad: float, distortion: tuple[float, ...] = ()) -> "Lens":
        """Centred, with square pixels. `fov_rad` is across the width, before distortion."""
        width, height = size
        focal_px = 0.5 * width / math.tan(0.5 * fov_rad)
        matrix = [[focal_px, 0.0, 0.5 * (width - 1)], [0.0, focal_px, 0.5 * (height - 1)], [0.0, 0.0, 1.0]]
        return cls(size, np.array(matrix), np.array([*distortion, 0.0, 0.0, 0.0, 0.0, 0.0][:5]))

    @property
    def focal_px(self) -> float:
        return float(self.matrix[0, 0])

    def tangents(self, pixels: ArrayLike) -> Array:
        """For each pixel (x, y), the tangents of azimuth (to the left) and elevation (upward)."""
        points = np.array(pixels, float).reshape(-1, 1, 2)
        flat: Array = _undistort(points, self.matrix, self.distortion, R=None, P=None, criteria=_UNTIL_EXACT)
        return -flat.reshape(-1, 2)

    def pixels(self, points: ArrayLike) -> Array:
        """Where points in camera axes appear. NaN for those behind the camera or well out of its field."""
        ahead = np.array(points, float).reshape(-1, 3)
        # Far from the axis the distortion polynomial folds back, and would bring strays into the picture.
        in_field = np.hypot(ahead[:, 1], ahead[:, 2]) < self._widest_tangent * ahead[:, 0]
        pixels = np.full((len(ahead), 2), np.nan)
        if in_field.any():
            still = np.zeros(3)
            found, _ = cv2.projectPoints(
                ahead[in_field] @ FROM_OPENCV, still, still, self.matrix, self.distortion
            )
            pixels[in_field] = found.reshape(-1, 2)
        return pixels

    @cached_property
    def _widest_tangent(self) -> float:
        corners = [(x, y) for x in (0, self.size[0]) for y in (0, self.size[1])]
        return 1.1 * float(np.hypot(*self.tangents(corners).T).max())


def read_lens(path: Path, size: Size) -> Lens:
    """From a calibration file, which must be for frames of `size`."""
    matrix, distortion, made_for, models = read_calibration(path)
    for model in filter(_OTHER_MODELS.search, models):
        raise InputError(f"{path}: is for a fisheye model ({model}); only OpenCV's standard one is supported")
    if len(matrix) != 9 or not np.isfinite(matrix).all() or min(matrix[0], matrix[4]) <= 0:
        raise InputError(f"{path}: needs a camera_matrix of 3×3 numbers, with positive focal lengths")
    if len(distortion) not in (4, 5, 8, 12, 14) or not np.isfinite(distortion).all():
        raise InputError(f"{path}: needs 4, 5, 8, 12 or 14 numbers as distortion_coefficients")
    if matrix[6] or matrix[7]:
        raise InputError(f"{path}: its camera_matrix must end in the row 0, 0, 1; MATLAB's is transposed")
    _check_size(path, made_for, (matrix[2], matrix[5]), size)
    return Lens(size, np.reshape(matrix, (3, 3)), np.array(distortion))


def write_lens(path: Path, lens: Lens, rms_px: float) -> None:
    """In the format that the name's ending asks for: XML, JSON or else YAML."""
    ending = path.suffix.lower() if path.suffix.lower() in (".xml", ".json") else ".yaml"
    file = cv2.FileStorage(ending, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    file.write("format", FORMAT)
    file.write("image_width", lens.size[0])
    file.write("image_height", lens.size[1])
    file.write(MATRIX_KEYS[0], lens.matrix)
    file.write(DISTORTION_KEYS[0], lens.distortion.reshape(-1, 1))
    file.write("avg_reprojection_error", rms_px)
    with path.open("x", encoding="utf-8") as out:
        out.write(file.releaseAndGetString())


def _check_size(path: Path, made_for: list[float], centre_px: tuple[float, float], size: Size) -> None:
    frames = f"the frames are {size[0]}×{size[1]}"
    if len(made_for) == 2:
        if tuple(made_for) != size:
            raise InputError(
                f"{path}: is a calibration for frame size {made_for[0]:g}×{made_for[1]:g}, but {frames}"
            )
    elif any(abs(centre / length - 0.5) > 0.1 for centre, length in zip(centre_px, size, strict=True)):
        raise InputError(
            f"{path}: seems to be a calibration for another frame size: it is centred on "
            f"({centre_px[0]:.0f}, {centre_px[1]:.0f}), but {frames}; "
            "if it is right, add image_width and image_height"
        )
