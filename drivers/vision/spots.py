"""The spots in one picture that look like a beacon: small, round, bright enough, and of the right colour."""

import math
from enum import IntEnum
from typing import Annotated, Literal, NamedTuple, TypeAlias

import numpy as np
from msgspec import Meta

from airbearing.core.kernels import kernel
from airbearing.core.tables import Positive, Table
from airbearing.core.vector import Array, inline, put
from airbearing.drivers.vision.centroid import HALF_HEIGHT, Fit, first_guess, fit_seed, reach_px
from airbearing.drivers.vision.clutter import UNKNOWN, Clutter, clutter_of, floor_at
from airbearing.drivers.vision.search import (
    SHARP_PX,
    Image,
    Seed,
    brightest_channel,
    find_seeds,
    noise_of,
    tiles_of,
)

Colour: TypeAlias = Literal["any", "red", "green", "blue"]
Radius = Annotated[float, Meta(ge=1, le=100)]
CHANNELS: tuple[Colour, ...] = ("blue", "green", "red")
"""In OpenCV's order."""

_SMALLEST_PICTURE_PX = 8
_LEAST_RADIUS_PX = 0.53
MOST_ELONGATION = 3.3
MOST_SWELLING = 1.95
_MOST_BLOOM = 1.3
"""By how much a halo may widen the Gaussian that is fitted to the flanks of a saturated spot."""
_LEAST_HEIGHT = 10.0
_HIGHEST_RIPPLE = 50.0
_LEAST_HEIGHT_IN_NOISE = 6.0
_LEAST_SIGNAL_TO_NOISE = 12.0
_MOST_MISFIT = 0.3
HELD_MARGIN = 0.6
"""The share of the scene's floor to which a target may sink once it is locked."""
_ROUND_MISFIT = 0.15
_RESOLVED_PX = 1.7


class Look(Table, kw_only=True):
    """What a beacon looks like. The radius is at half height, and a larger light is a lamp."""

    colour: Colour = "any"
    max_radius_px: Radius = 7.0
    """Saturation may swell a spot to nearly twice this."""
    min_brightness: Positive | None = None
    """The least height above the background, in counts. By default it follows the scene."""


class Verdict(IntEnum):
    TAKEN = 0
    DIM = 1
    LAMP = 2
    OTHER_COLOUR = 3
    HOT_PIXEL = 4
    STREAK = 5
    IRREGULAR = 6
    NOISE = 7
    AT_THE_EDGE = 8
    GLINT = 9


_VERDICTS = tuple(Verdict)


class Spot(NamedTuple):
    """Pixel centres are on integers. `height` is in counts above the background."""

    x_px: float
    y_px: float
    radius_px: float
    height: float

    @property
    def flux(self) -> float:
        return self.height * self.radius_px**2


class Light(NamedTuple):
    """A spot that was measured, and what was made of it."""

    spot: Spot
    verdict: Verdict
    margin: float
    """Its height over the least that would do."""
    size_px: float
    """The least `max_radius_px` that allows for it; NaN if it was not measured."""


def survey(
    image: Image, look: Look, clutter: Clutter = UNKNOWN, spare_fits: int = 0
) -> tuple[list[Light], Clutter]:
    """Every small light, brightest first. A part of a picture is given the `clutter` of the whole.

    A lit room has hundreds that are far too dim. Only `spare_fits` of those are measured.
    """
    if min(image.shape[:2]) < _SMALLEST_PICTURE_PX:
        return [], clutter
    floor = float(look.min_brightness or math.nan)
    rows, *found = _measure(
        grey_of(image, look.colour), float(look.max_radius_px), floor, spare_fits, *clutter
    )
    lights = [Light(Spot(*row[:4]), _VERDICTS[int(row[4])], *row[5:]) for row in rows.tolist()]
    if image.ndim == 3 and look.colour != "any":
        for index, light in enumerate(lights):
            if light.verdict <= Verdict.LAMP and colour_of(image, light.spot) != look.colour:
                lights[index] = light._replace(verdict=Verdict.OTHER_COLOUR)
    return sorted(lights, key=lambda light: -light.spot.flux), Clutter(*found)


def survey_near(
    image: Image, look: Look, clutter: Clutter, x_px: float, y_px: float, reach_px: float, spare_fits: int = 0
) -> list[Light]:
    """The same, reading only a square window."""
    left, top = max(int(x_px - reach_px), 0), max(int(y_px - reach_px), 0)
    window = image[top : max(int(y_px + reach_px) + 1, 0), left : max(int(x_px + reach_px) + 1, 0)]
    return [
        light._replace(spot=Spot(light.spot.x_px + left, light.spot.y_px + top, *light.spot[2:]))
        for light in survey(window, look, clutter, spare_fits)[0]
    ]


def find_spots(image: Image, look: Look) -> list[Spot]:
    """Every beacon-like spot in the picture, brightest first."""
    return [light.spot for light in survey(image, look)[0] if light.verdict == Verdict.TAKEN]


def grey_of(image: Image, colour: Colour) -> Image:
    if image.ndim == 2:
        return _plain(image)
    return (
        brightest_channel(_plain(image)) if colour == "any" else _plain(image[:, :, CHANNELS.index(colour)])
    )


def surroundings(image: Image, spot: Spot) -> Image:
    x, y, reach = round(spot.x_px), round(spot.y_px), int(2.0 * spot.radius_px) + 2
    return image[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]


def colour_of(image: Image, spot: Spot) -> Colour:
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
def _measure(
    grey: Image, max_radius_px: float, min_brightness: float, spare_fits: int, highlight: float, white: float
) -> tuple[Array, float, float]:
    """A row per light, with the fields of `Light`; and the clutter. What is NaN is taken from the picture."""
    noise, (peaks, means) = noise_of(grey), tiles_of(grey)
    clutter = clutter_of(peaks, means, noise) if math.isnan(highlight) else Clutter(highlight, white)
    seeds = find_seeds(grey, peaks, means, noise, MOST_SWELLING * max_radius_px)
    models, lights, hopes = np.zeros((len(seeds), 6)), np.zeros((len(seeds), 7)), np.zeros(len(seeds))
    for index, seed in enumerate(seeds):
        put(models[index], first_guess(seed))
        hopes[index] = _hope(grey, seed, clutter) if math.isnan(min_brightness) else math.inf
        x_px, y_px, radius_px, height, _ = seed
        put(lights[index], (x_px, y_px, radius_px, height, float(Verdict.DIM.value), 0.0, math.nan))
    good = hopes >= HELD_MARGIN
    hopes[good] = -1.0
    for _ in range(min(spare_fits, len(seeds))):
        index = int(hopes.argmax())
        good[index], hopes[index] = True, -1.0
    crowded = good.copy()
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
            verdict, size_px = _shape(grey, seed, fit), _size_px(fit)
            good[index] = verdict == Verdict.TAKEN and size_px <= max_radius_px
            x_px, y_px, radius_px = (
                fit.model.x,
                fit.model.y,
                math.sqrt(fit.short_radius_px * fit.long_radius_px),
            )
            margin = 0.0
            if verdict == Verdict.TAKEN:
                margin = _margin(grey, seed, fit, radius_px, clutter, min_brightness)
                verdict = Verdict.LAMP if not good[index] else Verdict.DIM if margin < 1.0 else verdict
            elif verdict == Verdict.IRREGULAR or not math.isfinite(radius_px):
                x_px, y_px, radius_px = seed.x_px, seed.y_px, seed.radius_px
            put(models[index], fit.model)
            put(lights[index], (x_px, y_px, radius_px, fit.height, float(verdict.value), margin, size_px))
    return lights, clutter.highlight, clutter.white


@inline
def _peak(grey: Image, seed: Seed) -> float:
    x, y = int(seed.x_px + 0.5), int(seed.y_px + 0.5)
    return float(grey[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2].max())


@inline
def _hope(grey: Image, seed: Seed, clutter: Clutter) -> float:
    """The most that a seed's margin could be. One that outshines the whitest things may be saturated."""
    peak = _peak(grey, seed)
    if peak >= 0.95 * clutter.white:
        return math.inf
    floor = floor_at(grey, clutter, seed.x_px, seed.y_px, seed.radius_px, seed.floor)
    return (peak - seed.floor) / max(floor, 1e-3)


@inline
def _margin(
    grey: Image, seed: Seed, fit: Fit, radius_px: float, clutter: Clutter, min_brightness: float
) -> float:
    if not math.isnan(min_brightness):
        return fit.height / min_brightness
    floor = floor_at(grey, clutter, fit.model.x, fit.model.y, radius_px, fit.ground)
    height = _unsaturated_height(fit)
    if fit.short_radius_px < 1.0:  # its top may lie between pixels, where nothing bears the fit out
        height = min(height, _peak(grey, seed) - fit.ground)
    return height / max(floor, _LEAST_HEIGHT)


@inline
def _unsaturated_height(fit: Fit) -> float:
    """The flanks tell it only as far as they are a Gaussian's, and wide enough to be measured.

    The texture of the ground explains up to half of the misfit.
    """
    own_misfit = math.sqrt(max(fit.misfit**2 - (fit.noise / fit.height) ** 2, 0.25 * fit.misfit**2, 1e-12))
    believed = min(_ROUND_MISFIT / own_misfit, (fit.short_radius_px / _RESOLVED_PX) ** 2)
    return min(fit.model.height, fit.height * max(believed, 1.0))


@inline
def _size_px(fit: Fit) -> float:
    unsaturated_px = HALF_HEIGHT / math.sqrt(math.sqrt(fit.model.xx * fit.model.yy - fit.model.xy**2))
    unsaturated_px /= _MOST_BLOOM if fit.saturated else 1.0
    return max(unsaturated_px, math.sqrt(fit.short_radius_px * fit.long_radius_px) / MOST_SWELLING)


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
def _shape(grey: Image, seed: Seed, fit: Fit) -> Verdict:
    """What no setting changes."""
    if not math.hypot(fit.model.x - seed.x_px, fit.model.y - seed.y_px) < seed.radius_px + 0.5:
        return Verdict.IRREGULAR
    if not fit.short_radius_px >= _LEAST_RADIUS_PX:
        return Verdict.HOT_PIXEL
    if not fit.long_radius_px <= min(MOST_ELONGATION * fit.short_radius_px, reach_px(seed)):
        return Verdict.STREAK
    root_area_px = math.sqrt(math.pi * fit.short_radius_px * fit.long_radius_px) / HALF_HEIGHT
    least_in_noise = max(_LEAST_HEIGHT_IN_NOISE, _LEAST_SIGNAL_TO_NOISE / root_area_px)
    if not (fit.model.height if fit.saturated else fit.height) >= least_in_noise * fit.noise:
        return Verdict.NOISE
    if not fit.misfit <= _MOST_MISFIT:
        return Verdict.IRREGULAR
    if not _is_whole(grey, fit):
        return Verdict.AT_THE_EDGE
    if _is_ringing(grey, seed, fit) or (fit.short_radius_px < SHARP_PX and seed.radius_px != SHARP_PX):
        return Verdict.HOT_PIXEL
    return Verdict.TAKEN
