"""How bright a spot must be to count, in a picture that shows more than lights.

A lit room is full of small highlights that have a beacon's shape. But they only reflect, so they are hardly
brighter than the room's white things, and most are part of something larger. In a plain picture, dark or
not, there is nothing to mistake for a beacon, and the floor falls to the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.vector import inline
from airbearing.drivers.vision.search import Image

_MOST_TILES = 600
_DETAILS_IN_A_HIGHLIGHT = 24.0
_GLOSS = 0.6
_MOST_OVER_GROUND = 7.0
_ABOVE_WHITE = 1.05
_ABOVE_SURROUNDINGS = 2.0
_RAYS = 24


class Clutter(NamedTuple):
    """Of a whole picture, in counts."""

    highlight: float
    """The most by which a reflection can be expected to stand out, given the picture's fine detail."""
    white: float
    """The level of its brightest surfaces."""


UNKNOWN = Clutter(math.nan, math.nan)


@inline
def clutter_of(peaks: Image, means: Image, noise: float) -> Clutter:
    """From a sample of the tiles, in which beacons and the rims of lamps are too few to count."""
    stride = (peaks.size // _MOST_TILES) | 1
    while math.gcd(stride, peaks.shape[1]) > 1:  # or the sample would keep to a few columns
        stride += 2
    tops = peaks.ravel()[::stride].copy()
    details = tops - means.ravel()[::stride]
    detail = _level_of(details, 0.8) - 1.5 * noise - 1.0
    if detail <= 0.0:
        return Clutter(0.0, 0.0)
    # Smooth things shine too, by as much as the room is lit. An even glow is no lighting.
    lighting = min(_level_of(tops, 0.5), 2.0 * (_level_of(tops, 0.8) - _level_of(tops, 0.2)))
    highlight = _DETAILS_IN_A_HIGHLIGHT * detail + _GLOSS * lighting
    # Detail on a dark ground, such as a field of stars, is not lit.
    return Clutter(
        min(highlight, _MOST_OVER_GROUND * _level_of(means.ravel()[::stride].copy(), 0.6)),
        _level_of(tops, 0.98),
    )


@kernel
def floor_at(
    grey: Image, clutter: Clutter, x_px: float, y_px: float, radius_px: float, ground: float
) -> float:
    """The least height above `ground`, before saturation, for a spot of this size at this place."""
    if clutter.highlight == 0.0:
        return 0.0
    around = np.empty(2 * _RAYS, np.float32)
    for index in range(len(around)):
        angle_rad, out_px = math.pi * index / _RAYS, 2.0 * radius_px + (3.0 if index % 2 else 7.0)
        x = min(max(round(x_px + out_px * math.cos(angle_rad)), 0), grey.shape[1] - 1)
        y = min(max(round(y_px + out_px * math.sin(angle_rad)), 0), grey.shape[0] - 1)
        around[index] = grey[y, x]
    busy = _level_of(around, 0.92) - _level_of(around, 0.08)
    return min(clutter.highlight, _ABOVE_WHITE * clutter.white - ground + _ABOVE_SURROUNDINGS * busy)


@kernel
def _level_of(values: Image, share: float) -> float:
    """A quantile, by bisection: numba takes seconds to compile numpy's."""
    low, high = float(values.min()), float(values.max())
    while high - low > 0.25:
        middle, below = 0.5 * (low + high), 0
        for value in values:
            below += value <= middle
        low, high = (middle, high) if below < share * len(values) else (low, middle)
    return high
