"""The beacon tracker: a frame in, a sighting out. It has no clock and no I/O.

    SEARCH ──target seen in three frames──▶ LOCK ──not seen──▶ COAST ──for coast_s──▶ LOST
                                             ▲────────seen again──┴─────────────────────┘

In LOCK it reads only a window around each spot. A frame that repeats the one before is not news, so a frozen
picture leads through COAST to LOST.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from airbearing.core.errors import InputError
from airbearing.core.tables import Vector
from airbearing.drivers.vision.clutter import UNKNOWN
from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.patterns import Fix, pattern_of
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.spots import (
    HELD_MARGIN,
    Light,
    Look,
    Spot,
    Verdict,
    surroundings,
    survey,
    survey_near,
)
from airbearing.drivers.vision.trails import Trail, follow

COAST_S = 0.5
_RATE_SMOOTHING_S = 0.1
_COAST_GATE_PX = 30.0
_COAST_DRIFT_PX_S = 150.0
_MEMORY_S = 5.0
_FRAMES_BETWEEN_SEARCHES = 16
_HELD_PX = 4.0


class State(IntEnum):
    SEARCH = 0
    LOCK = 1
    COAST = 2
    LOST = 3


class Sighting(NamedTuple):
    """Angles are NaN in SEARCH and LOST, and carried on at their last rates in COAST."""

    t_ns: int
    """The middle of the exposure."""
    state: State
    azimuth_rad: float = math.nan
    elevation_rad: float = math.nan
    azimuth_rate_rad_s: float = math.nan
    elevation_rate_rad_s: float = math.nan
    fix: Fix | None = None
    """In LOCK. Its `spots` are places in `trails`."""
    trails: Sequence[Trail] = ()
    """The spots in this frame, confirmed or not, the brightest first. The next frame moves them on."""
    frozen: bool = False


def _pixels_of(spots: list[Spot], image: Image) -> list[bytes]:
    return [surroundings(image, spot).tobytes() for spot in spots]


class Tracker:
    def __init__(
        self,
        lens: Lens,
        look: Look,
        leds_m: Sequence[Vector] = (),
        coast_s: float = COAST_S,
        whole_frame: bool = False,
    ) -> None:
        """With `whole_frame` it searches every frame in full, so that every spot is reported at once."""
        self.lens, self._look, self._coast_s, self._whole_frame = lens, look, coast_s, whole_frame
        self._pattern = pattern_of(leds_m, lens.focal_px)
        self._trails: list[Trail] = []
        self._spots: list[Spot] = []
        self._pixels: list[bytes] = []
        self._target: list[Trail | None] = []
        self._last_spots: list[Spot] = []
        self._locked: Sighting | None = None
        self._state = State.SEARCH
        self._frames, self._clutter = 0, UNKNOWN

    def update(self, image: Image, t_ns: int) -> Sighting:
        if image.shape[1::-1] != self.lens.size:
            (width, height), size = self.lens.size, f"{image.shape[1]}×{image.shape[0]}"
            raise InputError(f"the frame size is {size}, but the lens is calibrated for {width}×{height}")
        # Noise changes some pixel of a live spot in every frame.
        frozen = bool(self._spots) and _pixels_of(self._spots, image) == self._pixels
        if not frozen:
            self._spots = self._find(image, t_ns)
            self._pixels = _pixels_of(self._spots, image)
            self._trails = follow(self._trails, self._spots, t_ns)
        seen = sorted(
            (trail for trail in self._trails if not trail.misses), key=lambda trail: -trail.spot.flux
        )
        fix = None if frozen else self._recognise(seen, t_ns)
        sighting = self._lock(fix, seen, t_ns) if fix else self._miss(seen, t_ns, frozen)
        self._state = sighting.state
        return sighting

    def _find(self, image: Image, t_ns: int) -> list[Spot]:
        self._frames += 1
        hidden_leds = None in self._target and self._frames % _FRAMES_BETWEEN_SEARCHES == 0
        if (
            self._whole_frame
            or self._state != State.LOCK
            or hidden_leds
            or not all(t.confirmed for t in self._trails)
        ):
            lights, self._clutter = survey(image, self._look)
        else:
            lights = []
            for trail in filter(None, self._target):
                x_px, y_px, gate_px = trail.expected(t_ns)
                reach_px = gate_px + 3.0 * trail.spot.radius_px + 4.0
                for light in survey_near(image, self._look, self._clutter, x_px, y_px, reach_px):
                    if self._takes(light, t_ns) and all(
                        math.dist(light.spot[:2], other.spot[:2]) > 1.0 for other in lights
                    ):
                        lights.append(light)
            return [light.spot for light in lights]
        return [light.spot for light in lights if self._takes(light, t_ns)]

    def _takes(self, light: Light, t_ns: int) -> bool:
        """A target that is where it was expected may sink a little under a floor that follows the scene."""
        if light.verdict != Verdict.DIM:
            return light.verdict == Verdict.TAKEN
        return (
            light.margin > HELD_MARGIN
            and self._look.min_brightness is None
            and any(
                math.dist(light.spot[:2], trail.expected(t_ns)[:2]) < _HELD_PX
                for trail in filter(None, self._target)
            )
        )

    def _recognise(self, seen: list[Trail], t_ns: int) -> Fix | None:
        offered = [trail for trail in seen if trail.confirmed]
        held = any(trail in offered for trail in self._target)
        if not held:
            offered = [trail for trail in offered if self._could_be_the_target(trail.spot, t_ns)]
        if not offered:
            return None
        places = [offered.index(trail) if trail in offered else None for trail in self._target]
        tangents = self.lens.tangents([trail.spot[:2] for trail in offered])
        fix = self._pattern.recognise(tangents, places if held else None)
        if fix is None:
            return None
        self._target = [None if index is None else offered[index] for index in fix.spots]
        self._last_spots = [trail.spot for trail in self._target if trail]
        return fix._replace(spots=tuple(seen.index(trail) if trail else None for trail in self._target))

    def _could_be_the_target(self, spot: Spot, t_ns: int) -> bool:
        """Keeps a far light from taking a hidden target's place in COAST, and a dim one for a while after."""
        if self._locked is None or (age_s := (t_ns - self._locked.t_ns) / 1e9) > self._coast_s + _MEMORY_S:
            return True
        if spot.flux < min(last.flux for last in self._last_spots) / 3.0:
            return False
        speed_px_s = self.lens.focal_px * math.hypot(
            self._locked.azimuth_rate_rad_s, self._locked.elevation_rate_rad_s
        )
        reach_px = _COAST_GATE_PX + (speed_px_s + _COAST_DRIFT_PX_S) * age_s
        return age_s > self._coast_s or any(
            math.dist(spot[:2], last[:2]) < reach_px for last in self._last_spots
        )

    def _coasted(self, t_ns: int) -> tuple[float, float] | None:
        """Azimuth and elevation carried on from the last lock, unless that is too long ago."""
        last = self._locked
        if last is None or (age_s := (t_ns - last.t_ns) / 1e9) > self._coast_s:
            return None
        return (
            last.azimuth_rad + last.azimuth_rate_rad_s * age_s,
            last.elevation_rad + last.elevation_rate_rad_s * age_s,
        )

    def _lock(self, fix: Fix, seen: list[Trail], t_ns: int) -> Sighting:
        azimuth_rad, elevation_rad = math.atan(fix.tangents[0]), math.atan(fix.tangents[1])
        last, expected = self._locked, self._coasted(t_ns)
        if last and expected:
            gain_per_s = 1.0 / ((t_ns - last.t_ns) / 1e9 + _RATE_SMOOTHING_S)
            azimuth_rate_rad_s = last.azimuth_rate_rad_s + gain_per_s * (azimuth_rad - expected[0])
            elevation_rate_rad_s = last.elevation_rate_rad_s + gain_per_s * (elevation_rad - expected[1])
        else:
            right_px_s, down_px_s = next(filter(None, self._target)).velocity_px_s
            azimuth_rate_rad_s, elevation_rate_rad_s = (
                -right_px_s / self.lens.focal_px,
                -down_px_s / self.lens.focal_px,
            )
        self._locked = Sighting(
            t_ns, State.LOCK, azimuth_rad, elevation_rad, azimuth_rate_rad_s, elevation_rate_rad_s, fix, seen
        )
        return self._locked

    def _miss(self, seen: list[Trail], t_ns: int, frozen: bool) -> Sighting:
        last, angles_rad = self._locked, self._coasted(t_ns)
        if last and angles_rad:
            rates_rad_s = last.azimuth_rate_rad_s, last.elevation_rate_rad_s
            return Sighting(t_ns, State.COAST, *angles_rad, *rates_rad_s, None, seen, frozen)
        self._target = []
        return Sighting(
            t_ns, State.LOST if last else State.SEARCH, trails=() if frozen and last else seen, frozen=frozen
        )
