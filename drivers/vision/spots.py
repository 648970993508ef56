"""The spots in one picture that look like a beacon: small, round, well above the noise, the right colour."""

import math
from typing import Annotated, Literal, NamedTuple, TypeAlias

import numpy as np
from msgspec import Meta

from airbearing.core.kernels import kernel
from airbearing.core.tables import Table
from airbearing.core.vector import inline, put
from airbearing.drivers.vision.centroid import HALF_HEIGHT, Fit, first_guess, fit_seed, reach_px
from airbearing.drivers.vision.search import Image, Seed, brightest_channel, find_seeds

Colour: TypeAlias = Literal["any", "red", "green", "blue"]
Radius = Annotated[float, Meta(ge=1, le=100)]
CHANNELS: tuple[Colour, ...] = ("blue", "green", "red")
"""In OpenCV's order."""

_SMALLEST_PICTURE_PX = 8
_LEAST_RADIUS_PX = 0.75
_MOST_ELONGATION = 3.3
_MOST_SWELLING = 1.6
_LEAST_HEIGHT = 10.0
_HIGHEST_RIPPLE = 50.0
_LEAST_HEIGHT_IN_NOISE = 6.0
_LEAST_SIGNAL_TO_NOISE = 12.0
_MOST_MISFIT = 0.3


class Look(Table, kw_only=True):
    """What a beacon looks like. The radius is at half height, and a larger light is a lamp."""

    colour: Colour = "any"
    max_radius_px: Radius = 7.0
    """Saturation may swell a spot to 1.6 times this."""


class Spot(NamedTuple):
    """Pixel centres are on integers. `height` is in counts above the background."""

    x_px: float
    y_px: float
    radius_px: float
    height: float

    @property
    def flux(self) -> float:
        return self.height * self.radius_px**2


def find_spots(image: Image, look: Look) -> list[Spot]:
    """Every beacon-like spot in the picture, brightest first."""
    if min(image.shape[:2]) < _SMALLEST_PICTURE_PX:
        return []
    if image.ndim == 2:
        grey = _plain(image)
    elif look.colour == "any":
        grey = brightest_channel(_plain(image))
    else:
        grey = _plain(image[:, :, CHANNELS.index(look.colour)])
    spots = [Spot(*row) for row in _measure(grey, look.max_radius_px).tolist()]
    if image.ndim == 3 and look.colour != "any":
        spots = [spot for spot in spots if _colour_of(image, spot) == look.colour]
    return sorted(spots, key=lambda spot: -spot.flux)


def find_spots_near(image: Image, look: Look, x_px: float, y_px: float, reach_px: float) -> list[Spot]:
    """The same, reading only a square window."""
    left, top = max(int(x_px - reach_px), 0), max(int(y_px - reach_px), 0)
    window = image[top : max(int(y_px + reach_px) + 1, 0), left : max(int(x_px + reach_px) + 1, 0)]
    return [Spot(x + left, y + top, radius, height) for x, y, radius, height in find_spots(window, look)]


def surroundings(image: Image, spot: Spot) -> Image:
    x, y, reach = round(spot.x_px), round(spot.y_px), int(2.0 * spot.radius_px) + 2
    return image[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]


def _colour_of(image: Image, spot: Spot) -> Colour:
    """The channel that holds clearly the most of a spot's light; "any" for white, or in a grey picture."""
    if image.ndim == 2:
        return "any"
    # The window takes in the fringe, where a spot that saturates to white still shows its colour.
    window = surroundings(image, spot)
    rim = np.concatenate([window[0], window[-1], window[:, 0], window[:, -1]])
    light = window.mean(axis=(0, 1)) - np.sort(rim, axis=0)[len(rim) // 2]
    _, second, first = np.argsort(light)
    return CHANNELS[int(first)] if light[first] > 1.25 * light[second] else "any"


def _plain(image: Image) -> Image:
    """Contiguous and writable: for any other kind of array numba would compile the kernels again."""
    return image if image.flags.carray else image.copy()


@kernel
def _measure(grey: Image, max_radius_px: float) -> Image:
    """A row per spot, with the fields of `Spot`."""
    seeds = find_seeds(grey, _MOST_SWELLING * max_radius_px)
    models, spots = np.zeros((len(seeds), 6)), np.zeros((len(seeds), 4))
    for index, seed in enumerate(seeds):
        put(models[index], first_guess(seed))
    good, crowded = np.ones(len(seeds), np.bool_), np.ones(len(seeds), np.bool_)
    neighbours = np.empty_like(models)
    for _ in range(5):  # spots that overlap are fitted in turn, each without the others' light
        for index, seed in enumerate(seeds):
            if not crowded[index]:
                continue
            count = 0
            for other, other_seed in enumerate(seeds):
                if other != index and good[other] and _overlap(seed, other_seed):
                    put(neighbours[count], models[other])
                    count += 1
            fit = fit_seed(grey, seed, neighbours[:count])
            crowded[index] = count > 0
            shaped = _is_beacon(fit, seed, max_radius_px)
            good[index] = shaped and _is_whole(grey, fit) and not _is_ringing(grey, seed, fit)
            radius_px = math.sqrt(fit.short_radius_px * fit.long_radius_px)
            put(models[index], fit.model)
            put(spots[index], (fit.model.x, fit.model.y, radius_px, fit.height))
    count = 0
    for index in range(len(seeds)):
        if good[index]:
            put(spots[count], spots[index])
            count += 1
    return spots[:count]


@inline
def _overlap(seed: Seed, other: Seed) -> bool:
    return math.hypot(seed.x_px - other.x_px, seed.y_px - other.y_px) < reach_px(seed) + 2.5 * other.radius_px


@inline
def _is_whole(grey: Image, fit: Fit) -> bool:
    """A spot that the picture's edge cuts cannot be told from the corner of a lamp."""
    edge_px = min(
        fit.model.x, fit.model.y, grey.shape[1] - 1.0 - fit.model.x, grey.shape[0] - 1.0 - fit.model.y
    )
    return bool(edge_px >= max(fit.long_radius_px, 2.0, 3.0 * (fit.long_radius_px - 3.0)))


@inline
def _is_ringing(grey: Image, seed: Seed, fit: Fit) -> bool:
    """Compression turns a hot pixel into a tiny faint spot, or leaves such spots around it."""
    if fit.short_radius_px > 1.5 or fit.height > _HIGHEST_RIPPLE:
        return False
    if fit.height * fit.short_radius_px**4 < 0.7 * _HIGHEST_RIPPLE:
        return True
    for y in range(max(int(seed.y_px) - 4, 0), min(int(seed.y_px) + 6, grey.shape[0])):
        for x in range(max(int(seed.x_px) - 4, 0), min(int(seed.x_px) + 6, grey.shape[1])):
            if grey[y, x] > seed.floor + 2.2 * fit.height:
                return True
    return False


@inline
def _is_beacon(fit: Fit, seed: Seed, max_radius_px: float) -> bool:
    area = fit.short_radius_px * fit.long_radius_px
    return (
        math.hypot(fit.model.x - seed.x_px, fit.model.y - seed.y_px) < seed.radius_px + 0.5
        and fit.short_radius_px >= _LEAST_RADIUS_PX
        and area <= (_MOST_SWELLING * max_radius_px) ** 2
        and math.sqrt(fit.model.xx * fit.model.yy - fit.model.xy**2) >= (HALF_HEIGHT / max_radius_px) ** 2
        and fit.long_radius_px <= min(_MOST_ELONGATION * fit.short_radius_px, reach_px(seed))
        and fit.height >= max(_LEAST_HEIGHT, _LEAST_HEIGHT_IN_NOISE * fit.noise)
        and fit.height * math.sqrt(math.pi * area) / HALF_HEIGHT >= _LEAST_SIGNAL_TO_NOISE * fit.noise
        and fit.misfit <= _MOST_MISFIT
    )
