"""Printed markers: the families, where one is stuck, and finding them in a picture."""

from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import cv2
import numpy as np
from msgspec import Meta
from scipy.ndimage import map_coordinates

from airbearing.core.tables import Direction, Positive, Table, Vector
from airbearing.core.vector import Array
from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.marks import eight_bit
from airbearing.drivers.vision.search import Image

Family: TypeAlias = Literal[
    "4x4_50",
    "4x4_100",
    "4x4_250",
    "4x4_1000",
    "5x5_50",
    "5x5_100",
    "5x5_250",
    "5x5_1000",
    "6x6_50",
    "6x6_100",
    "6x6_250",
    "6x6_1000",
    "7x7_50",
    "7x7_100",
    "7x7_250",
    "7x7_1000",
    "aruco_original",
    "aruco_mip_36h12",
    "apriltag_16h5",
    "apriltag_25h9",
    "apriltag_36h10",
    "apriltag_36h11",
]
DEFAULT_FAMILY: Family = "4x4_50"

_ALONG = np.linspace(0.15, 0.85, 12)
"""Where an edge is measured, clear of the corners that blur rounds off."""
_ACROSS = np.linspace(-1.0, 1.0, 17)
_MOST_REACH_PX = 6.0


class Marker(Table, kw_only=True):
    id: Annotated[int, Meta(ge=0)]
    size_m: Positive
    """The side of its black square."""
    position_m: Vector = (0.0, 0.0, 0.0)
    """Of its centre."""
    facing: Direction = (0.0, 0.0, 1.0)
    """Out of its printed side."""
    up: Direction | None = None
    """Towards its top. By default +z, or +y if it faces along z."""

    def __post_init__(self) -> None:
        if self.up and abs(np.dot(self.up, self.facing)) > 0.05:
            raise ValueError("`up` must be at right angles to `facing`")

    @property
    def corners_m(self) -> Array:
        """Clockwise from its top left."""
        right = np.cross(self.up or ((0, 1, 0) if abs(self.facing[2]) > 0.999 else (0, 0, 1)), self.facing)
        right = right / np.linalg.norm(right)
        up = np.cross(self.facing, right)
        square: Array = np.array([up - right, up + right, right - up, -right - up])
        return np.asarray(0.5 * self.size_m * square + self.position_m)


class Seen(NamedTuple):
    id: int
    corners_px: Array
    """Clockwise from the marker's own top left."""
    tangents: Array
    """Of the corners' azimuth and elevation."""


@cache
def dictionary_of(family: Family) -> Any:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{family.upper()}"))


def check_id(family: Family, id_: int) -> None:
    if id_ >= (count := len(dictionary_of(family).bytesList)):
        raise ValueError(f"the family {family} has the ids 0 to {count - 1}, and no {id_}")


def cells_of(family: Family, id_: int) -> Image:
    """True where it is white, with its black border, in rows from the top."""
    dictionary = dictionary_of(family)
    return np.asarray(dictionary.generateImageMarker(id_, dictionary.markerSize + 2) > 0)


@cache
def _detector(family: Family) -> Any:
    return cv2.aruco.ArucoDetector(dictionary_of(family), cv2.aruco.DetectorParameters())


def find_markers(image: Image, family: Family, lens: Lens) -> list[Seen]:
    """In the order of their ids."""
    grey = eight_bit(image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))
    outlines, ids, _ = _detector(family).detectMarkers(grey)
    cells = dictionary_of(family).markerSize + 2
    found = [
        Seen(int(id_), *_sharpened(grey, outline.reshape(4, 2).astype(float), cells, lens))
        for outline, id_ in zip(outlines, () if ids is None else ids.ravel(), strict=True)
    ]
    return sorted(found, key=lambda seen: seen.id)


def _sharpened(grey: Image, corners_px: Array, cells: int, lens: Lens) -> tuple[Array, Array]:
    """Where lines through the four edges meet, in pixels and as tangents.

    Blur pulls a corner inwards, but leaves the middle of an edge where it is. The lines are fitted without
    the lens's distortion, where they are straight.
    """
    sides = np.roll(corners_px, -1, axis=0) - corners_px
    lengths_px = np.linalg.norm(sides, axis=1, keepdims=True)
    outwards = sides[:, ::-1] * [1, -1] / lengths_px
    depths_px = np.abs(np.sum((np.roll(corners_px, 2, axis=0) - corners_px) * outwards, axis=1))
    reaches_px = (outwards * np.clip(0.55 * depths_px / cells, 1.5, _MOST_REACH_PX)[:, None])[:, None]
    points_px = corners_px[:, None] + _ALONG[:, None] * sides[:, None]
    for _ in range(3):  # the window is centred afresh on what it found
        x_px, y_px = np.moveaxis(points_px[:, :, None] + _ACROSS[:, None] * reaches_px[:, None], -1, 0)
        rises = np.diff(map_coordinates(grey, [y_px, x_px], float, order=1, mode="nearest")).clip(0.0) ** 2
        shifts = rises @ (0.5 * (_ACROSS[1:] + _ACROSS[:-1])) / (rises.sum(axis=2) + 1e-9)
        points_px = points_px + shifts[..., None] * reaches_px
    points = lens.tangents(points_px).reshape(4, -1, 2)
    weights = np.ones((*points.shape[:2], 1))
    for _ in range(3):  # a speck or a hot pixel on an edge counts less each time
        middles = np.sum(weights * points, axis=1) / weights.sum(axis=1)
        offsets = points - middles[:, None]
        normals = np.linalg.svd(np.sqrt(weights) * offsets, full_matrices=False)[2][:, 1]
        misses = np.abs(offsets @ normals[..., None])
        weights = 1.0 / (1.0 + (misses / (3.0 * np.median(misses) + 1e-12)) ** 4)
    lines = np.column_stack([-np.sum(normals * middles, axis=1), normals])
    rays = np.cross(np.roll(lines, 1, axis=0), lines)
    with np.errstate(all="ignore"):
        rays = rays / rays[:, :1]
    sharp_px = lens.pixels(rays)
    if not np.abs(sharp_px - corners_px).max() < 3.0 + 0.03 * lengths_px.max():  # something covers an edge
        return corners_px, lens.tangents(corners_px)
    return sharp_px, rays[:, 1:]
