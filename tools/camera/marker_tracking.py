"""Finds printed markers in a source, and words what it saw in each frame."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from airbearing.core.tables import Positive
from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.marker_pose import poses_of, quat_of
from airbearing.drivers.vision.markers import Family, Marker, Seen, find_markers
from airbearing.drivers.vision.marks import outlined
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.rejections import Rejection, passed_over
from airbearing.drivers.vision.search import Image
from airbearing.tools.camera.tracking import LensOptions, angles_of, save_frame

_CORNER_NOISE_PX = 0.2
_OTHER_FAMILIES: tuple[Family, ...] = (
    "apriltag_36h11",
    "7x7_1000",
    "6x6_1000",
    "aruco_mip_36h12",
    "apriltag_25h9",
    "5x5_1000",
    "aruco_original",
    "4x4_250",
)
"""Those that are least often seen by chance come first."""
_FRAMES_BETWEEN_GUESSES = 30


class MarkerSetup(LensOptions, kw_only=True):
    markers: Family
    marker_size_m: Positive | None = None

    def __post_init__(self) -> None:
        if self.marker_size_m and not self.knows_angles:
            raise ValueError("--marker-size-mm needs --calibration or --fov-deg")


def track_markers(
    frames: Iterable[Frame], setup: MarkerSetup, marked_folder: Path | None = None
) -> Iterator[dict[str, Any]]:
    """A line of JSON for each frame."""
    lens = None
    for index, frame in enumerate(frames):
        size = frame.image.shape[1], frame.image.shape[0]
        lens = lens if lens and lens.size == size else setup.lens(size)
        seen = find_markers(frame.image, setup.markers, lens)
        guess = not seen and (frame.name or index % _FRAMES_BETWEEN_GUESSES == 0)
        rejected = _of_another_family(frame.image, lens) if guess else []
        state = "lock" if seen else "search"
        if marked_folder:
            outlines = [(marker.id, marker.corners_px) for marker in seen]
            save_frame(marked_folder, index, outlined(frame.image, outlines, rejected, state.upper()))
        yield {
            "frame": index,
            "beacons": [],
            "markers": [_described(marker, setup, lens) for marker in seen],
            "t_s": frame.t_ns / 1e9,
            "state": state,
            "rejected": [rejection.as_json() for rejection in rejected],
        } | ({"file": frame.name} if frame.name else {})


def _of_another_family(image: Image, lens: Lens) -> list[Rejection]:
    for family in _OTHER_FAMILIES:
        if seen := find_markers(image, family, lens):
            return [passed_over(marker.corners_px, "other family", markers=family) for marker in seen]
    return []


def _described(seen: Seen, setup: MarkerSetup, lens: Lens) -> dict[str, Any]:
    rays = np.insert(seen.tangents, 0, 1.0, axis=1)
    centre = np.cross(np.cross(rays[0], rays[2]), np.cross(rays[1], rays[3]))  # where the diagonals cross
    centre /= centre[0]
    x_px, y_px = lens.pixels(centre)[0].tolist()
    entry = {"id": seen.id, "x_px": x_px, "y_px": y_px, "corners_px": seen.corners_px.tolist()}
    entry |= angles_of(centre[1:].tolist()) if setup.knows_angles else {}
    if setup.marker_size_m:
        corners_m = Marker(id=seen.id, size_m=setup.marker_size_m, facing=(-1.0, 0.0, 0.0)).corners_m
        poses, _ = poses_of([seen], {seen.id: corners_m}, _CORNER_NOISE_PX / lens.focal_px)
        for pose in poses[:1]:
            entry |= {"range_m": math.hypot(*pose.origin_m), "quat": quat_of(pose.turn).tolist()}
        for pose in poses[1:]:
            entry |= {"flipped_quat": quat_of(pose.turn).tolist(), "flipped_cost": pose.cost - poses[0].cost}
    return entry
