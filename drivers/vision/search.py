"""The coarse search: where a picture holds something small that is brighter than its surroundings.

It looks at the darkest pixel of every 2×2 block, which a hot pixel cannot raise. One pass reduces the picture
to tiles, and only tiles that stand out from their neighbours are read again.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from airbearing.core.kernels import kernel
from airbearing.core.vector import inline

Image: TypeAlias = NDArray[Any]
"""Rows of uint8 or uint16 pixels: grey, or blue, green and red along a third axis."""

TILE_PX = 8
_MOST_SEEDS = 512


class Seed(NamedTuple):
    """A first guess at a spot. Its radius is taken at half its height."""

    x_px: float
    y_px: float
    radius_px: float
    height: float
    floor: float


@kernel
def brightest_channel(image: Image) -> Image:
    grey = np.empty(image.shape[:2], image.dtype)
    channels, pixels = image.ravel(), grey.ravel()
    for index in range(len(pixels)):
        pixels[index] = max(channels[3 * index], channels[3 * index + 1], channels[3 * index + 2])
    return grey


@kernel
def find_seeds(grey: Image, max_radius_px: float) -> list[Seed]:
    margin = 3.0 * _noise(grey) + 2.0
    peaks, means = _tiles(grey)
    seeds = [Seed(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for row in range(peaks.shape[0]):
        for column in range(peaks.shape[1]):
            floor = _floor(means, row, column)
            if peaks[row, column] > floor + margin and len(seeds) < _MOST_SEEDS:
                _scan_tile(grey, row, column, floor, margin, max_radius_px, seeds)
    return seeds


@inline
def _noise(grey: Image) -> float:
    """From differences of pixels three apart: compression makes nearer ones share their noise."""
    height, width = grey.shape
    steps = np.empty((16, 16))
    for row in range(16):
        for column in range(16):
            y, x = (height - 1) * row // 15, (width - 4) * column // 15
            steps[row, column] = abs(float(grey[y, x + 3]) - float(grey[y, x]))
    typical = math.inf
    for _ in range(4):  # each pass drops more of the edges and hot pixels
        total, count = 0.0, 0
        for step in steps.flat:
            if step <= 4.0 * typical + 1.0:
                total, count = total + step, count + 1
        typical = total / count
    return typical * math.sqrt(math.pi) / 2.0


@inline
def _tiles(grey: Image) -> tuple[Image, Image]:
    """Each tile's brightest 2×2 block, and its mean. The inner loops run along rows, so they vectorise."""
    height, width = grey.shape
    rows, columns = (height + TILE_PX - 2) // TILE_PX, (width + TILE_PX - 2) // TILE_PX
    peaks, means = np.empty((rows, columns), np.float32), np.empty((rows, columns), np.float32)
    highest, total = np.empty(columns * TILE_PX, grey.dtype), np.empty(columns * TILE_PX, np.uint32)
    for row in range(rows):
        highest[:], total[:] = 0, 0
        lines = min(TILE_PX, height - 1 - row * TILE_PX)
        for y in range(row * TILE_PX, row * TILE_PX + lines):
            above, below = grey[y], grey[y + 1]
            for x in range(width - 1):
                highest[x] = max(highest[x], min(above[x], above[x + 1], below[x], below[x + 1]))
            for x in range(width - 1):
                total[x] += above[x]
        for column in range(columns):
            peak, amount = highest[column * TILE_PX], 0
            for x in range(TILE_PX):
                peak = max(peak, highest[column * TILE_PX + x])
                amount += total[column * TILE_PX + x]
            peaks[row, column] = peak
            means[row, column] = amount / (lines * min(TILE_PX, width - 1 - column * TILE_PX))
    return peaks, means


@inline
def _floor(means: Image, row: int, column: int) -> float:
    """The background under a tile: the darkest pair of opposite neighbours, which is exact on a slope."""
    up, down = max(row - 2, 0), min(row + 2, means.shape[0] - 1)
    left, right = max(column - 2, 0), min(column + 2, means.shape[1] - 1)
    straight = min(means[up, column] + means[down, column], means[row, left] + means[row, right])
    diagonal = min(means[up, left] + means[down, right], means[up, right] + means[down, left])
    return 0.5 * float(min(straight, diagonal))


@inline
def _scan_tile(
    grey: Image, row: int, column: int, floor: float, margin: float, max_radius_px: float, seeds: list[Seed]
) -> None:
    for y in range(row * TILE_PX, min((row + 1) * TILE_PX, grey.shape[0] - 1)):
        for x in range(column * TILE_PX, min((column + 1) * TILE_PX, grey.shape[1] - 1)):
            top = _block(grey, x, y)
            if top > floor + margin and _is_summit(grey, x, y, top):
                seed = _outline(grey, x, y, top, floor, margin, max_radius_px)
                if seed.radius_px > 0.0 and not _is_known(seed, seeds) and _stands_alone(grey, seed):
                    seeds.append(seed)


@inline
def _block(grey: Image, x: int, y: int) -> float:
    return float(min(grey[y, x], grey[y, x + 1], grey[y + 1, x], grey[y + 1, x + 1]))


@inline
def _mended_block(grey: Image, x: int, y: int) -> float:
    """The same, but passing over one dead pixel, which would look like the foot of the spot."""
    a, b, c, d = float(grey[y, x]), float(grey[y, x + 1]), float(grey[y + 1, x]), float(grey[y + 1, x + 1])
    darkest, second = min(a, b, c, d), min(max(min(a, b), min(c, d)), max(a, b), max(c, d))
    return second if second - darkest > max(a, b, c, d) - second else darkest


@inline
def _is_summit(grey: Image, x: int, y: int, top: float) -> bool:
    """Of equal blocks only the first counts, so a saturated patch has one summit."""
    for reach in range(1, 3):
        for near_y in range(max(y - reach, 0), min(y + reach + 1, grey.shape[0] - 1)):
            for near_x in range(max(x - reach, 0), min(x + reach + 1, grey.shape[1] - 1)):
                near = _block(grey, near_x, near_y)
                if near > top or (near == top and (near_y < y or (near_y == y and near_x < x))):
                    return False
    return True


@inline
def _outline(
    grey: Image, x: int, y: int, top: float, floor: float, margin: float, max_radius_px: float
) -> Seed:
    """Centres a summit on its chords at half height. The radius is NaN for what is too large or no hill."""
    half, limit = 0.5 * (top + floor), int(2.5 * max_radius_px) + 2
    margin = 2.0 * margin + 0.05 * (top - floor)
    centre_x, centre_y, area = float(x), float(y), 1.0
    for turn in range(4):
        along_y = turn % 2
        forward = _walk(grey, x, y, 1 - along_y, along_y, half, margin, limit)
        back = _walk(grey, x, y, along_y - 1, -along_y, half, margin, limit)
        if math.isnan(forward + back):
            return Seed(0.0, 0.0, math.nan, 0.0, 0.0)
        if along_y:
            centre_y = y + 0.5 * (forward - back)
        else:
            centre_x = x + 0.5 * (forward - back)
        x, y = int(centre_x + 0.5), int(centre_y + 0.5)
        if turn >= 2:
            area *= 0.5 * (forward + back) + 0.5  # a block is a pixel narrower than what it measures
    radius_px = math.sqrt(area) if area < max_radius_px**2 else math.nan
    return Seed(centre_x + 0.5, centre_y + 0.5, radius_px, top - floor, floor)


@inline
def _walk(
    grey: Image, x: int, y: int, step_x: int, step_y: int, half: float, margin: float, limit: int
) -> float:
    """The distance to half height, to a valley or to the picture's edge. NaN if there is none in reach."""
    start = last = lowest = _mended_block(grey, x, y)
    valley = 0
    for distance in range(1, limit):
        x, y = x + step_x, y + step_y
        if not (0 <= x < grey.shape[1] - 1 and 0 <= y < grey.shape[0] - 1):
            return distance - 1.0
        value = _mended_block(grey, x, y)
        if value < half:
            return distance - 1.0 + ((last - half) / (last - value) if last > half else 0.0)
        if value < lowest:
            lowest, valley = value, distance
        elif value > lowest + margin and lowest < start - 0.5 * margin:
            return float(valley)
        elif value > 2.0 * start - half + margin:
            break  # this was a bump on the side of something brighter
        last = value
    return math.nan


@inline
def _stands_alone(grey: Image, seed: Seed) -> bool:
    """Whether some square around a seed lies wholly below half its height, as none does around a streak."""
    centre_x, centre_y = int(seed.x_px), int(seed.y_px)
    for reach in range(max(int(seed.radius_px), 1), int(2.0 * seed.radius_px) + 4):
        highest = 0.0
        for y in range(max(centre_y - reach, 0), min(centre_y + reach + 1, grey.shape[0] - 1)):
            stride = 1 if abs(y - centre_y) == reach else 2 * reach
            for x in range(centre_x - reach, centre_x + reach + 1, stride):
                if 0 <= x < grey.shape[1] - 1:
                    highest = max(highest, _block(grey, x, y))
        if highest < seed.floor + 0.45 * seed.height:
            return True
    return False


@inline
def _is_known(seed: Seed, seeds: list[Seed]) -> bool:
    for other in seeds:
        apart_px = math.hypot(seed.x_px - other.x_px, seed.y_px - other.y_px)
        if apart_px < min(seed.radius_px, other.radius_px) + 0.5:
            return True
    return False
