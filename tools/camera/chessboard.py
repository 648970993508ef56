"""Fits a lens to pictures of a chessboard, by Zhang's method as OpenCV has it."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import cv2
import numpy as np
from msgspec import Meta
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.core.tables import Table
from airbearing.drivers.vision.lens import Lens, Size
from airbearing.drivers.vision.marks import eight_bit
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.search import Image

_LEAST_VIEWS = 4
_MOST_VIEWS = 60
_LEAST_MOVE_PX = 5.0
_LEAST_TILT_RAD = math.radians(10.0)
_MOST_RMS_PX = 2.0
_Count = Annotated[int, Meta(ge=3, le=50)]


class Board(Table, kw_only=True):
    corners: tuple[_Count, _Count]
    """Where four squares meet: across and down."""


class Calibration(NamedTuple):
    lens: Lens
    rms_px: float
    focal_sigma_px: float
    used: list[str]
    left_out: dict[str, str]
    """The reason, by picture."""
    coverage: float
    """The share of the frame within the outermost corners. Beyond them the distortion is a guess."""


def calibrate(frames: Iterable[Frame], board: Board) -> Calibration:
    size, views, left_out = _find_views(frames, board)
    while True:
        if len(views) < _LEAST_VIEWS:
            raise InputError(
                f"only {len(views)} of {len(views) + len(left_out)} pictures show a chessboard of "
                f"{board.corners[0]}×{board.corners[1]} inner corners in a new position, and "
                f"{_LEAST_VIEWS} are needed; --corners counts the places where four squares meet"
            )
        grid = np.array(
            [(x, y, 0) for y in range(board.corners[1]) for x in range(board.corners[0])], np.float32
        )
        rms_px, matrix, distortion, turns, _, sigmas, _, errors_px = cv2.calibrateCameraExtended(
            [grid] * len(views), list(views.values()), size, np.eye(3), np.zeros(5)
        )
        worst = int(errors_px.argmax())
        if errors_px.max() < max(3.0 * float(np.median(errors_px)), 0.3):
            break
        name = list(views)[worst]
        left_out[name] = f"it misses the fit by {errors_px.max():.2f} px"
        del views[name]
    normals = Rotation.from_rotvec(np.reshape(turns, (-1, 3))).apply([0.0, 0.0, 1.0])
    if np.abs(normals @ normals.T).min() > math.cos(_LEAST_TILT_RAD):
        raise InputError(
            "the board faces the same way in every picture, which leaves the focal length open; tilt it"
        )
    if not rms_px < _MOST_RMS_PX:
        raise InputError(
            f"no lens fits these pictures: the corners miss by {rms_px:.1f} px rms; is the board flat?"
        )
    coverage = cv2.contourArea(cv2.convexHull(np.concatenate(list(views.values())))) / math.prod(size)
    lens = Lens(size, np.asarray(matrix, float), np.asarray(distortion, float).ravel())
    return Calibration(lens, rms_px, float(sigmas.ravel()[0]), list(views), left_out, coverage)


def _find_views(frames: Iterable[Frame], board: Board) -> tuple[Size, dict[str, Image], dict[str, str]]:
    size: Size = (0, 0)
    views: dict[str, Image] = {}
    left_out: dict[str, str] = {}
    for index, frame in enumerate(frames):
        name, (height, width) = frame.name or f"frame {index}", frame.image.shape[:2]
        if index and (width, height) != size:
            raise InputError(
                f"{name} is {width}×{height}, but the pictures before it are {size[0]}×{size[1]}"
            )
        size = width, height
        corners = _corners(frame.image, board)
        if corners is None:
            left_out[name] = "no chessboard was found"
        elif any(np.abs(corners - other).max() < _LEAST_MOVE_PX for other in views.values()):
            left_out[name] = "the board has not moved"
        else:
            views[name] = corners
    kept = list(views)[:: math.ceil(len(views) / _MOST_VIEWS) or 1]  # the fit's cost grows steeply with views
    left_out |= {name: "there are enough without it" for name in views if name not in kept}
    return size, {name: views[name] for name in kept}, left_out


def _corners(image: Image, board: Board) -> Image | None:
    grey = eight_bit(image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))
    found, corners = cv2.findChessboardCornersSB(grey, board.corners)
    if not found:  # The older method finds steep boards and those with a narrow margin.
        flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
        found, corners = cv2.findChessboardCorners(grey, board.corners, flags=flags)
    if not found:
        return None
    reach_px = int(np.clip(0.35 * pdist(corners.reshape(-1, 2)).min(), 2, 15))
    until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-4)
    return cv2.cornerSubPix(grey, corners, (reach_px, reach_px), (-1, -1), until)
