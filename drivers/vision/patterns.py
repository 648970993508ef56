"""What the tracker looks for, and what it learns from it: one beacon, a three-LED array, or a full pose.

LEDs are placed in the target's axes. Seen squarely and upright, those are parallel to the camera's: +x away
from the camera, +y to the left, +z up.
"""

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, NamedTuple, Protocol, TypeAlias

import cv2
import numpy as np

from airbearing.core.tables import Quaternion, Tidy, Vector
from airbearing.core.vector import Array
from airbearing.drivers.vision.lens import FROM_OPENCV

Places: TypeAlias = Sequence[int | None]

_MOST_LEDS = 8
_MOST_SPOTS = 12
_ARRAY_TOLERANCE = 0.06
_POSE_TOLERANCE_PX = 1.0
_MATCH_PX = 4.0
_MOST_TRIALS = 6
_PINHOLE = np.eye(3)


class Fix(NamedTuple):
    """The target in camera axes. What a pattern cannot tell is None."""

    tangents: tuple[float, float]
    """Of the azimuth and elevation of the target's origin."""
    spots: tuple[int | None, ...]
    """For each LED, its place among the spots that were offered; None if it is hidden."""
    range_m: float | None = None
    roll_rad: float | None = None
    """The target's turn about the boresight: clockwise in the picture."""
    quat: Quaternion | None = None
    """Target to camera."""


class Pattern(Protocol):
    """Spots are offered as rows of tangents (azimuth, elevation), the likeliest first."""

    def recognise(self, tangents: Array, held: Places | None) -> Fix | None:
        """`held` says where the spots of the last fix are now, if any of them is still in view."""


def pattern_of(leds_m: Sequence[Vector], focal_px: float) -> Pattern:
    """No LEDs stands for one beacon. Raises ValueError for an array that could not be told apart."""
    if len(leds_m) == 0:
        return OneBeacon()
    if not 3 <= len(leds_m) <= _MOST_LEDS:
        raise ValueError(f"an array has 3 to {_MOST_LEDS} LEDs, not {len(leds_m)}; for one beacon list none")
    if any(math.dist(one, other) < 1e-6 for one, other in itertools.combinations(leds_m, 2)):
        raise ValueError("two LEDs are at the same place")
    return ThreeLeds(leds_m) if len(leds_m) == 3 else Constellation(leds_m, focal_px)


def _recognisable(leds_m: Sequence[Vector]) -> Sequence[Vector]:
    pattern_of(leds_m, 1.0)
    return leds_m


Leds = Annotated[tuple[Vector, ...], Tidy(_recognisable)]


class OneBeacon:
    def recognise(self, tangents: Array, held: Places | None) -> Fix | None:
        index = held[0] if held else 0
        return None if index is None else Fix(tuple(tangents[index].tolist()), (index,))


class ThreeLeds:
    """Fits a shift, turn and scale of the array's face, so it must be seen within about 25° of squarely.

    With points as complex numbers y + iz that fit is one multiplication: seen = origin + factor · led.
    """

    def __init__(self, leds_m: Sequence[Vector]) -> None:
        leds = [complex(y, z) for _, y, z in leds_m]
        self._centre = sum(leds) / 3
        self._leds = [led - self._centre for led in leds]
        self._spread = sum(abs(led) ** 2 for led in self._leds)
        others = list(itertools.permutations(leds))[1:]
        if self._spread < 1e-12 or min(self._fit(other)[0] for other in others) < 1.5 * _ARRAY_TOLERANCE:
            raise ValueError("the three LEDs are too evenly spaced in y and z to be told apart")

    def recognise(self, tangents: Array, held: Places | None) -> Fix | None:
        seen = [complex(*row) for row in tangents.tolist()]
        # LEDs that are still in view keep their names, so a chance triple of strays cannot take over.
        anywhere = range(min(len(seen), _MOST_SPOTS))
        choices = itertools.product(*(anywhere if index is None else [index] for index in held or [None] * 3))
        fits = [
            (*self._fit([seen[i] for i in choice]), choice) for choice in choices if len(set(choice)) == 3
        ]
        fits = [fit for fit in fits if fit[0] < _ARRAY_TOLERANCE]
        if not fits:
            return None
        _, origin, factor, choice = min(fits, key=lambda fit: fit[0])
        range_m = math.hypot(1.0, abs(origin)) / abs(factor)
        return Fix((origin.real, origin.imag), choice, range_m, cmath.phase(factor))

    def _fit(self, seen: Sequence[complex]) -> tuple[float, complex, complex]:
        """The misfit as a share of the array's size, the origin, and the factor."""
        centre = sum(seen) / 3
        pairs = [(point - centre, led) for point, led in zip(seen, self._leds, strict=True)]
        factor = sum(point * led.conjugate() for point, led in pairs) / self._spread
        misfit = sum(abs(point - factor * led) ** 2 for point, led in pairs)
        size = sum(abs(point) ** 2 for point, _ in pairs)
        return math.sqrt(misfit / size) if size else math.inf, centre - factor * self._centre, factor


class _Pose(NamedTuple):
    """In OpenCV's axes."""

    turn: Any
    shift_m: Any
    spots: tuple[int | None, ...]
    error: float


class Constellation:
    """Four or more LEDs. Any three spots give a few poses; the right one explains the other spots too."""

    def __init__(self, leds_m: Sequence[Vector], focal_px: float) -> None:
        self._leds_m = np.array(leds_m, float) @ FROM_OPENCV
        self._pixel = 1.0 / focal_px
        spreads_m = np.linalg.svd(self._leds_m - self._leds_m.mean(axis=0), compute_uv=False)
        if spreads_m[1] < 0.02 * spreads_m[0]:
            raise ValueError("the LEDs lie on one line, so they cannot give a full pose")
        self._last: _Pose | None = None

    def recognise(self, tangents: Array, held: Places | None) -> Fix | None:
        seen = -tangents
        pose = self._refine(self._last._replace(spots=tuple(held)), seen) if held and self._last else None
        self._last = pose = pose or self._identify(seen[:_MOST_SPOTS])
        return _as_fix(pose) if pose else None

    def _identify(self, seen: Array) -> _Pose | None:
        found: dict[tuple[int | None, ...], _Pose] = {}
        for triple in _wide_triples(seen):
            for guess in self._guesses(seen, triple):
                if pose := self._refine(guess, seen):
                    found[pose.spots] = min(pose, found.get(pose.spots, pose), key=lambda each: each.error)
            if any(pose.spots.count(None) == 0 for pose in found.values()):
                break
        ranked = sorted(found.values(), key=lambda pose: (pose.spots.count(None), pose.error))
        rivals = [pose for pose in ranked[1:] if pose.spots.count(None) == ranked[0].spots.count(None)]
        if not ranked or (rivals and rivals[0].error < 2.0 * ranked[0].error + 0.05 * self._pixel):
            return None
        # Four spots of a larger array fit some wrong pose too often to start from.
        return (
            ranked[0]
            if len(self._leds_m) - ranked[0].spots.count(None) >= min(len(self._leds_m), 5)
            else None
        )

    def _guesses(self, seen: Array, triple: list[int]) -> Iterator[_Pose]:
        poses: list[Any] = []
        for leds in itertools.permutations(range(len(self._leds_m)), 3):
            _, turns, shifts = cv2.solveP3P(
                self._leds_m[list(leds)], seen[triple], _PINHOLE, None, cv2.SOLVEPNP_AP3P
            )
            poses += [pose for pose in zip(turns, shifts, strict=True) if np.isfinite(pose).all()]
        for turn, shift_m in poses:
            yield _Pose(turn, shift_m, self._matches(turn, shift_m, seen), math.inf)

    def _matches(self, turn: Any, shift_m: Any, seen: Array) -> tuple[int | None, ...]:
        """For each LED the spot where this pose puts it. A spot that two LEDs claim goes to neither."""
        apart = np.linalg.norm(self._project(turn, shift_m)[:, None] - seen, axis=2)
        nearest = np.where(apart.min(axis=1) < _MATCH_PX * self._pixel, apart.argmin(axis=1), -1).tolist()
        return tuple(index if index >= 0 and nearest.count(index) == 1 else None for index in nearest)

    def _project(self, turn: Any, shift_m: Any) -> Array:
        points_m = self._leds_m @ cv2.Rodrigues(turn)[0].T + shift_m.ravel()
        flat: Array = points_m[:, :2] / np.maximum(points_m[:, 2:], 1e-9)
        return flat

    def _refine(self, pose: _Pose, seen: Array) -> _Pose | None:
        """The least-squares pose near `pose`, taking in LEDs that it then explains. None if it fits badly."""
        spots, turn, shift_m = pose.spots, pose.turn.copy(), pose.shift_m.copy()
        for _ in range(2):
            leds = [led for led, index in enumerate(spots) if index is not None]
            if len(leds) < 4:
                return None
            points = seen[[index for index in spots if index is not None]]
            _, turn, shift_m = cv2.solvePnP(self._leds_m[leds], points, _PINHOLE, None, turn, shift_m, True)
            error = float(np.abs(self._project(turn, shift_m)[leds] - points).max())
            pose, spots = _Pose(turn, shift_m, spots, error), self._matches(turn, shift_m, seen)
            if spots == pose.spots:
                break
        return pose if pose.error < _POSE_TOLERANCE_PX * self._pixel else None


def _wide_triples(seen: Array) -> list[list[int]]:
    """A few triples of spots, which between them leave out each spot, in case it is a stray."""

    def area(triple: tuple[int, ...]) -> float:
        return abs(float(np.linalg.det(seen[list(triple[1:])] - seen[triple[0]])))

    left = (
        sorted(itertools.combinations(range(len(seen)), 3), key=area, reverse=True) if len(seen) > 3 else []
    )
    chosen: list[list[int]] = []
    while left and len(chosen) < _MOST_TRIALS:
        used = [index for triple in chosen for index in triple]
        best = min(left, key=lambda triple: sum(used.count(index) for index in triple))
        left.remove(best)
        chosen.append(list(best))
    return chosen


def _as_fix(pose: _Pose) -> Fix:
    ahead_m, left_m, up_m = (FROM_OPENCV @ pose.shift_m.ravel()).tolist()
    turn_rad = FROM_OPENCV @ pose.turn.ravel()
    angle_rad = float(np.linalg.norm(turn_rad))
    x, y, z = (0.5 * np.sinc(angle_rad / math.tau) * turn_rad).tolist()
    w = math.cos(0.5 * angle_rad)
    roll_rad = math.remainder(2.0 * math.atan2(x, w), math.tau)
    return Fix(
        (left_m / ahead_m, up_m / ahead_m),
        pose.spots,
        math.hypot(ahead_m, left_m, up_m),
        roll_rad,
        (x, y, z, w),
    )
