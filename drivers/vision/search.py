"""The coarse search: where a picture holds something small that is brighter than its surroundings.

It looks at the darkest of a few pixels that touch, which a hot pixel cannot raise. One pass reduces the
picture to tiles, and only tiles that stand out from their neighbours are read again.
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
SHARP_PX = 0.75
"""The radius of the seed of a spot that has most of its light in one pixel."""
_LEAST_SPILL = 0.16
_MOST_SEEDS = 2048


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
def find_seeds(grey: Image, peaks: Image, means: Image, noise: float, max_radius_px: float) -> list[Seed]:
    margin, apart = 3.0 * noise + 2.0, max(math.ceil(max_radius_px / TILE_PX), 2)
    seeds = [Seed(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for row in range(peaks.shape[0]):
        for column in range(peaks.shape[1]):
            floor = _floor(means, row, column, apart)
            if peaks[row, column] > floor + margin and len(seeds) < _MOST_SEEDS:
                _scan_tile(grey, row, column, floor, margin, max_radius_px, seeds)
    return seeds


@inline
def noise_of(grey: Image) -> float:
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
def tiles_of(grey: Image) -> tuple[Image, Image]:
    """Each tile's brightest corner of three pixels, and its mean. Loops run along rows, so they vectorise."""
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
                highest[x] = max(highest[x], min(above[x], above[x + 1], below[x]))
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
def _floor(means: Image, row: int, column: int, apart: int) -> float:
    """The background under a tile: the darkest pair of opposite neighbours, which is exact on a slope."""
    up, down = max(row - apart, 0), min(row + apart, means.shape[0] - 1)
    left, right = max(column - apart, 0), min(column + apart, means.shape[1] - 1)
    straight = min(means[up, column] + means[down, column], means[row, left] + means[row, right])
    diagonal = min(means[up, left] + means[down, right], means[up, right] + means[down, left])
    return 0.5 * float(min(straight, diagonal))


@inline
def _scan_tile(
    grey: Image, row: int, column: int, floor: float, margin: float, max_radius_px: float, seeds: list[Seed]
) -> None:
    # One pixel further, where the top of a star may lie whose corner is in this tile.
    for y in range(row * TILE_PX, min((row + 1) * TILE_PX + 1, grey.shape[0] - 1)):
        for x in range(column * TILE_PX, min((column + 1) * TILE_PX + 1, grey.shape[1] - 1)):
            if grey[y, x] <= floor + margin:
                continue
            top = _block(grey, x, y)
            if _is_sharp(grey, x, y, floor, margin):
                seed = Seed(float(x), float(y), SHARP_PX, grey[y, x] - floor, floor)
                _replace_near(seed, seeds)
            elif (
                top > floor + margin
                and (y // TILE_PX, x // TILE_PX) == (row, column)
                and _is_summit(grey, x, y, top)
            ):
                # Among lit things the darkest neighbours may lie far below the ground of a saturated spot.
                for ground in (floor, 0.5 * (floor + top)):
                    seed = _outline(grey, x, y, top, ground, margin, max_radius_px)
                    if seed.radius_px > 0.0 and _is_known(seed, seeds):
                        break
                    if seed.radius_px > 0.0 and _stands_alone(grey, seed):
                        seeds.append(seed)
                        break
                    if top not in (255.0, 65535.0):
                        break


@inline
def _is_sharp(grey: Image, x: int, y: int, floor: float, margin: float) -> bool:
    """Whether a pixel is the top of a star, whose light, unlike a hot pixel's, spills along both axes."""
    if not (2 <= x < grey.shape[1] - 2 and 2 <= y < grey.shape[0] - 2):
        return False
    height = grey[y, x] - floor
    left, right = grey[y, x - 1] - floor, grey[y, x + 1] - floor
    up, down = grey[y - 1, x] - floor, grey[y + 1, x] - floor
    if max(left, up) >= height or max(right, down) > height:
        return False
    if min(left + right, up + down) < max(_LEAST_SPILL * height, 2.0 * margin):
        return False
    # For a Gaussian this is exp(−1/σ²), wherever its centre lies. The blocks see a wider one.
    if max(left * right, up * down) > 0.17 * height**2:
        return False
    # The corners of a spot are as the product of its sides. Those of hot pixels that touch are not.
    for step_y in (-1, 1):
        for step_x in (-1, 1):
            corner = (right if step_x > 0 else left) * (down if step_y > 0 else up) / height
            if abs(grey[y + step_y, x + step_x] - floor - corner) > 0.4 * corner + 0.04 * height + margin:
                return False
    strays = 0
    for near_y in range(y - 2, y + 3):
        for near_x in range(x - 2, x + 3, 1 if abs(near_y - y) == 2 else 4):
            near = grey[near_y, near_x] - floor
            if near < -0.03 * height - margin:  # the ringing of a compressed hot pixel
                return False
            strays += near > 0.25 * height + margin
    return strays <= 1


@inline
def _replace_near(seed: Seed, seeds: list[Seed]) -> None:
    """The blocks may have shown the same star a moment before, less well."""
    for index, other in enumerate(seeds):
        if math.hypot(seed.x_px - other.x_px, seed.y_px - other.y_px) < 2.0:
            seeds[index] = seed
            return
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
