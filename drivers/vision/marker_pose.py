"""The pose of some markers in a camera's axes, from their corners: p_camera = turn · p + origin.

Something flat that is small in the picture looks nearly the same when it leans the other way about the line
of sight, so there are two solutions. Both are refined and ranked.

A platform turns about its pivot. With the pivot as the markers' origin, `origin` is known whether the camera
rides on the platform or watches it. That sharpens the pose, and as a rule leaves one solution. It is weighed
as a Student's t, so that clear corners overrule a poor survey.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.vector import Array
from airbearing.drivers.vision.lens import FROM_OPENCV
from airbearing.drivers.vision.markers import Seen

_FREEDOM = 6.0
_SAME_RAD = math.radians(0.5)
_WORST_MISFIT = 0.06
"""Of a marker's side. Beyond it, the markers are not where they are said to be."""
_ODD_NOISES = 8.0


class Pivot(NamedTuple):
    position_m: Array
    """In the camera's axes."""
    sigma_m: float


class Pose(NamedTuple):
    turn: Array
    origin_m: Array
    cost: float
    """Twice the negative logarithm of its likelihood."""
    misses_rad: Array
    """Of each corner."""
    covariance: Array
    """Of a small further turn, in the camera's axes."""

    @property
    def misfit_rad(self) -> float:
        return math.sqrt(np.sum(self.misses_rad**2) / (2 * len(self.misses_rad) - 6))


def poses_of(
    seen: Sequence[Seen], corners_m: Mapping[int, Array], noise_rad: float, pivot: Pivot | None = None
) -> tuple[list[Pose], list[Seen]]:
    """None, one or two, the likelier first; and the markers that they rest on.

    A marker is left out if it is not listed, shows twice, or is not where the others put it.
    """
    ids = [marker.id for marker in seen]
    used = [marker for marker in seen if marker.id in corners_m and ids.count(marker.id) == 1]

    def free(markers: list[Seen]) -> list[Pose]:
        points_m, tangents = _stacked(markers, corners_m)
        fits = (
            _refined(*start, points_m, tangents, noise_rad, None) for start in _starts(points_m, tangents)
        )
        return sorted(filter(None, fits), key=lambda pose: pose.cost)

    def misfit_rad(markers: list[Seen]) -> float:
        return min((pose.misfit_rad for pose in free(markers)), default=math.inf)

    poses = free(used) if used else []
    while len(used) > 2 and poses and poses[0].misfit_rad > _ODD_NOISES * noise_rad:
        misses_rad = np.sum(poses[0].misses_rad.reshape(-1, 4) ** 2, axis=1)
        rest = min(
            ([m for m in used if m is not used[odd]] for odd in np.argsort(-misses_rad)[:3]), key=misfit_rad
        )
        if misfit_rad(rest) > 0.4 * poses[0].misfit_rad:
            break
        used, poses = rest, free(rest)
    if not poses or poses[0].misfit_rad > _WORST_MISFIT * max(math.dist(*m.tangents[:2]) for m in used):
        return [], []
    arguments = *_stacked(used, corners_m), max(noise_rad, poses[0].misfit_rad), pivot
    fits = (_refined(pose.turn, pose.origin_m, *arguments) for pose in poses)
    poses = sorted(filter(None, fits), key=lambda pose: pose.cost)
    return poses[: 1 + (len(poses) > 1 and angle_rad(poses[0].turn, poses[1].turn) > _SAME_RAD)], used


def angle_rad(turn: Array, other: Array) -> float:
    return math.acos(min(max(0.5 * (float(np.sum(turn * other)) - 1.0), -1.0), 1.0))


def quat_of(turn: Array) -> Array:
    return np.asarray(Rotation.from_matrix(turn).as_quat(canonical=True))


def _stacked(markers: Sequence[Seen], corners_m: Mapping[int, Array]) -> tuple[Array, Array]:
    return np.vstack([corners_m[m.id] for m in markers]), np.vstack([m.tangents for m in markers])


def _starts(points_m: Array, tangents: Array) -> list[tuple[Array, Array]]:
    """OpenCV's best pose, and the one whose plane is mirrored in the line of sight."""
    centre_m = points_m.mean(axis=0)
    scale_m = float(np.abs(points_m - centre_m).max())
    try:
        _, turn_rad, shift = cv2.solvePnP(
            (points_m - centre_m) / scale_m, -tangents, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:  # it refuses corners that lie very close together
        _, turn_rad, shift = cv2.solvePnP((points_m - centre_m) / scale_m, -tangents, np.eye(3), None)
    turn, place_m = FROM_OPENCV @ cv2.Rodrigues(turn_rad)[0], scale_m * FROM_OPENCV @ shift.ravel()
    sight, normal = place_m / np.linalg.norm(place_m), np.linalg.svd(points_m - centre_m)[2][2]
    other = (np.eye(3) - 2.0 * np.outer(sight, sight)) @ turn @ (np.eye(3) - 2.0 * np.outer(normal, normal))
    return [(each, place_m - each @ centre_m) for each in (turn, other)]


def _refined(
    turn: Array, origin_m: Array, points_m: Array, tangents: Array, noise_rad: float, pivot: Pivot | None
) -> Pose | None:
    """Gauss-Newton, in a turn about the markers' centre and its shift, which are nearly linear."""
    centre_m = points_m.mean(axis=0)
    place_m, step = origin_m + turn @ centre_m, np.ones(6)
    for remaining in range(12, -1, -1):
        arms_m, origin_m = (points_m - centre_m) @ turn.T, place_m - turn @ centre_m
        depths_m = arms_m[:, :1] + place_m[0]
        if not depths_m.min() > 0.0:
            return None
        expected = (arms_m[:, 1:] + place_m[1:]) / depths_m
        by_shift = np.empty((len(arms_m), 2, 3))
        by_shift[..., 0], by_shift[..., 1:] = -expected, np.eye(2)
        by_shift /= noise_rad * depths_m[..., None]
        rows = np.concatenate([by_shift @ _by_turn(arms_m), by_shift], axis=2).reshape(-1, 6)
        misses = (tangents - expected).ravel() / noise_rad
        normal, weighted, cost = rows.T @ rows, rows.T @ misses, float(misses @ misses)
        if pivot:
            miss_m = pivot.position_m - origin_m
            spread_m2 = _FREEDOM * pivot.sigma_m**2 + miss_m @ miss_m
            rows = np.hstack([_by_turn(origin_m - place_m), np.eye(3)])
            normal += rows.T @ rows * ((_FREEDOM + 3.0) / spread_m2)
            weighted += rows.T @ miss_m * ((_FREEDOM + 3.0) / spread_m2)
            cost += (_FREEDOM + 3.0) * math.log(spread_m2 / (_FREEDOM * pivot.sigma_m**2))
        # Seen squarely, a flat thing's tilt is open to first order. The damping keeps the step finite.
        normal[:3, :3] += 25.0 * np.eye(3)
        covariance = np.linalg.inv(normal)
        if not remaining or np.abs(step[:3]).max() < 3e-5:
            break
        step = covariance @ weighted
        turn, place_m = cv2.Rodrigues(step[:3])[0] @ turn, place_m + step[3:]
    return Pose(turn, origin_m, cost, np.hypot(*(tangents - expected).T), covariance[:3, :3])


_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(1, 2, 0).reshape(3, 9)


def _by_turn(arms_m: Array) -> Array:
    """For each arm, the matrix that takes a small turn δ to δ × arm."""
    return (arms_m @ _CROSS).reshape(*arms_m.shape, 3)
