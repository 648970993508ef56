"""Sub-pixel centres, by a least-squares fit of an elliptical Gaussian to the pixels around a seed.

    I(x, y) = plane(x, y) + height · exp(−(xx·Δx² + 2·xy·Δx·Δy + yy·Δy²)/2)

The plane comes from a ring outside the spot. The fit has no bias for any spot that is symmetric about its
centre, and for a Gaussian one it reaches the Cramér-Rao bound, √(2/π)·noise/height pixels on each axis.
A saturated pixel only bounds the model from below, and a defective one is left out.
"""

import math
from typing import NamedTuple

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.vector import ZERO, Array, Mat, Vec, dot, inline, inverse, outer
from airbearing.drivers.vision.search import SHARP_PX, Image, Seed

HALF_HEIGHT = math.sqrt(2.0 * math.log(2.0))
"""A Gaussian's radius at half height, in σ."""

_RING_PX = 2.0
_ROUNDING_NOISE = 0.3
_MOST_DEFECTS = 6
_RIPPLE = 0.025
"""Compression and colour conversion leave a saturated top uneven by this share."""
_LEAST_FLAT_PIXELS = 24
_PIXEL = np.dtype([("x", "f8"), ("y", "f8"), ("value", "f8"), ("used", "?"), ("saturated", "?")], align=True)


class Gaussian(NamedTuple):
    x: float
    y: float
    height: float
    xx: float
    xy: float
    yy: float


class Fit(NamedTuple):
    """A measured spot. Radii are at half of `height`, which stops at saturation, unlike `model.height`."""

    model: Gaussian
    height: float
    short_radius_px: float
    long_radius_px: float
    noise: float
    misfit: float
    ground: float
    saturated: bool


@kernel
def fit_seed(grey: Image, seed: Seed, neighbours: Array) -> Fit:
    """`neighbours` has a Gaussian per row, whose light is taken off first."""
    core, ring, ceiling = _gather(grey, seed, neighbours)
    return _fit(core, ring, ceiling, seed)


@inline
def first_guess(seed: Seed) -> Gaussian:
    sharpness = (HALF_HEIGHT / seed.radius_px) ** 2
    return Gaussian(seed.x_px, seed.y_px, seed.height, sharpness, 0.0, sharpness)


@inline
def reach_px(seed: Seed) -> float:
    """How far from its centre a spot's pixels are read."""
    return min(3.0 * seed.radius_px + 1.0, 2.0 * seed.radius_px + 5.0) + _RING_PX


@inline
def _brightness(spot: Gaussian, x: float, y: float) -> float:
    dx, dy = x - spot.x, y - spot.y
    return spot.height * math.exp(-0.5 * (spot.xx * dx * dx + spot.yy * dy * dy) - spot.xy * dx * dy)


@inline
def _gather(grey: Image, seed: Seed, neighbours: Array) -> tuple[Image, Image, float]:
    """The spot's pixels, the ring around them, and the level at which the spot is clipped."""
    reach = reach_px(seed)
    room = (int(2.0 * reach) + 2) ** 2
    core, ring = np.empty(room, _PIXEL), np.empty(room, _PIXEL)
    in_core = in_ring = ties = 0
    ceiling = -1.0
    for y in range(max(int(seed.y_px - reach), 0), min(int(seed.y_px + reach) + 1, grey.shape[0])):
        for x in range(max(int(seed.x_px - reach), 0), min(int(seed.x_px + reach) + 1, grey.shape[1])):
            squared = (x - seed.x_px) ** 2 + (y - seed.y_px) ** 2
            if squared > reach**2:
                continue
            if squared > (reach - _RING_PX) ** 2:
                pixel, in_ring = ring[in_ring], in_ring + 1
            else:
                pixel, in_core = core[in_core], in_core + 1
            value = float(grey[y, x])
            pixel["x"], pixel["y"], pixel["value"], pixel["used"] = x, y, value, True
            for n in neighbours:
                pixel["value"] -= _brightness(Gaussian(n[0], n[1], n[2], n[3], n[4], n[5]), x, y)
            if squared <= seed.radius_px**2 and value >= ceiling:
                ceiling, ties = value, ties + 1 if value == ceiling else 1
    # Cameras clip at 255, 1023, 4095, 65520 and elsewhere, so saturation is told by a flat top.
    ceiling = ceiling if ties > 1 or ceiling in (255.0, 65535.0) else math.inf
    ripple, flat = _RIPPLE * (ceiling - seed.floor), 0
    for pixel in core[:in_core]:
        flat += grey[int(pixel["y"]), int(pixel["x"])] >= ceiling - ripple
    if flat >= max(_LEAST_FLAT_PIXELS, 0.5 * seed.radius_px**2):
        ceiling -= ripple
    for pixel in core[:in_core]:
        x, y = int(pixel["x"]), int(pixel["y"])
        pixel["saturated"] = grey[y, x] >= ceiling
        is_star = seed.radius_px == SHARP_PX and x == seed.x_px and y == seed.y_px
        pixel["used"] = is_star or not _is_spike(grey, x, y, seed)
    for pixel in ring[:in_ring]:
        pixel["used"] = not _is_spike(grey, int(pixel["x"]), int(pixel["y"]), seed)
    return core[:in_core], ring[:in_ring], ceiling


@inline
def _is_spike(grey: Image, x: int, y: int, seed: Seed) -> bool:
    """A pixel that towers over its neighbours would wreck a fit before the fit could show it up."""
    left, right = grey[y, abs(x - 1)], grey[y, x + 1 if x + 1 < grey.shape[1] else x - 1]
    up, down = grey[abs(y - 1), x], grey[y + 1 if y + 1 < grey.shape[0] else y - 1, x]
    second = float(max(min(max(left, right), max(up, down)), min(left, right), min(up, down)))
    return bool(grey[y, x] - second > 0.3 * seed.height + 2.0 * max(second - seed.floor, 0.0))


@kernel
def _fit(core: Image, ring: Image, ceiling: float, seed: Seed) -> Fit:
    plane, noise = _background(ring, seed)
    for pixel in core:
        pixel["value"] -= dot(plane, Vec(1.0, pixel["x"] - seed.x_px, pixel["y"] - seed.y_px))
    seen = _least_squares(core, first_guess(seed), False)
    model = _least_squares(core, seen, True) if math.isfinite(ceiling) else seen
    if seed.radius_px != SHARP_PX:  # a star has no pixel to spare
        model = _without_defects(core, model, noise)
    clipped_height = ceiling - plane.x
    saturated = model.height >= 1.2 * clipped_height
    if not saturated:
        seen, height, widening = model, min(model.height, clipped_height), 1.0
    else:
        height, widening = clipped_height, 1.25  # a Gaussian laid over a flat top is narrower than the top
    middle, spread = 0.5 * (seen.xx + seen.yy), math.hypot(0.5 * (seen.xx - seen.yy), seen.xy)
    short_px, long_px = HALF_HEIGHT / math.sqrt(middle + spread), HALF_HEIGHT / math.sqrt(middle - spread)
    misfit = _scatter(core, model) / height
    return Fit(model, height, widening * short_px, widening * long_px, noise, misfit, plane.x, saturated)


@inline
def _background(ring: Image, seed: Seed) -> tuple[Vec, float]:
    """The plane (level, slope in x, slope in y) through the ring without its outliers, and its noise."""
    plane, noise = ZERO, math.inf
    for _ in range(8):
        normal, weighted = Mat(Vec(1e-9, 0.0, 0.0), Vec(0.0, 1.0, 0.0), Vec(0.0, 0.0, 1.0)), ZERO
        for pixel in ring:
            if pixel["used"]:
                place = Vec(1.0, pixel["x"] - seed.x_px, pixel["y"] - seed.y_px)
                normal, weighted = normal + outer(place, place), weighted + place * pixel["value"]
        plane, squares = inverse(normal) @ weighted, 0.0
        misses = np.zeros(len(ring))
        for index, pixel in enumerate(ring):
            if pixel["used"]:
                place = Vec(1.0, pixel["x"] - seed.x_px, pixel["y"] - seed.y_px)
                misses[index] = abs(pixel["value"] - dot(plane, place))
                squares += misses[index] ** 2
        noise, dropped = max(math.sqrt(squares / max(normal.x.x - 3.0, 1.0)), _ROUNDING_NOISE), False
        for index, pixel in enumerate(ring):
            if misses[index] > 3.2 * noise:
                pixel["used"], dropped = False, True
        if not dropped:
            break
    return plane, noise


@inline
def _least_squares(core: Image, spot: Gaussian, clipped: bool) -> Gaussian:
    """Levenberg-Marquardt, on the height's logarithm. `clipped` lets the model rise above saturation."""
    best, least, damping = spot, math.inf, 1e-4
    normal, best_normal = np.empty((6, 7)), np.zeros((6, 7))
    for _ in range(40):
        cost = _normal_equations(core, spot, clipped, normal)
        if cost < least:
            best, least, damping = spot, cost, 0.2 * damping
            normal, best_normal = best_normal, normal
        else:
            damping = max(10.0 * damping, 1e-3)
        step = _solve(best_normal, damping)
        spot = Gaussian(
            best.x + step[0],
            best.y + step[1],
            best.height * math.exp(step[2]),
            best.xx + step[3],
            best.xy + step[4],
            best.yy + step[5],
        )
        change = (
            abs(step[0]) + abs(step[1]) + 0.3 * (abs(step[2]) + abs(step[3] + step[5]) / (best.xx + best.yy))
        )
        if change < 2e-3 and damping < 0.1:
            return spot
    return best


@inline
def _normal_equations(core: Image, spot: Gaussian, clipped: bool, normal: Array) -> float:
    """Fills the upper half of [JᵀJ | Jᵀr] and returns rᵀr, or infinity where `spot` is not a hill."""
    if not (spot.xx > 0.0 and spot.xx * spot.yy > spot.xy**2):
        return math.inf
    normal[:] = 0.0
    cost = 0.0
    for pixel in core:
        model = _brightness(spot, pixel["x"], pixel["y"])
        miss = pixel["value"] - model
        if not pixel["used"] or (clipped and pixel["saturated"] and miss < 0.0):
            continue
        cost += miss * miss
        dx, dy = pixel["x"] - spot.x, pixel["y"] - spot.y
        row = (
            model * (spot.xx * dx + spot.xy * dy),
            model * (spot.xy * dx + spot.yy * dy),
            model,
            -0.5 * model * dx * dx,
            -model * dx * dy,
            -0.5 * model * dy * dy,
            miss,
        )
        for i in range(6):
            for j in range(i, 7):
                normal[i, j] += row[i] * row[j]
    return cost


@inline
def _solve(normal: Array, damping: float) -> Array:
    """Gaussian elimination on the upper half. Calling LAPACK would cost more than this whole solution."""
    work, step = normal.copy(), np.zeros(6)
    for i in range(6):
        work[i, i] = work[i, i] * (1.0 + damping) + 1e-12
    for i in range(6):
        for row in range(i + 1, 6):
            for column in range(row, 7):
                work[row, column] -= work[i, row] / work[i, i] * work[i, column]
    for i in range(5, -1, -1):
        known = 0.0
        for column in range(i + 1, 6):
            known += work[i, column] * step[column]
        step[i] = (work[i, 6] - known) / work[i, i]
    return step


@inline
def _miss(core: Image, index: int, spot: Gaussian) -> float:
    pixel = core[index]
    miss = float(pixel["value"] - _brightness(spot, pixel["x"], pixel["y"]))
    return miss if pixel["used"] and (miss > 0.0 or not pixel["saturated"]) else 0.0


@inline
def _scatter(core: Image, spot: Gaussian) -> float:
    """The rms miss over the part of the spot that stands above a twentieth of its visible height."""
    top = 0.0
    for pixel in core:
        if pixel["used"]:
            top = max(top, pixel["value"])
    squares, count = 0.0, 0
    for index, pixel in enumerate(core):
        miss = _miss(core, index, spot)
        if miss != 0.0 and max(pixel["value"], pixel["value"] - miss) > 0.05 * min(top, spot.height):
            squares, count = squares + miss * miss, count + 1
    return math.sqrt(squares / max(count - 5, 1))


@inline
def _without_defects(core: Image, spot: Gaussian, noise: float) -> Gaussian:
    """Leaves out the worst pixels, as long as each lies far outside the scatter of those that remain."""
    kept, left_out = 0, [0][:0]
    trial = spot
    while len(left_out) < min(kept + 2, _MOST_DEFECTS):  # one defect can hide behind another
        worst, worst_miss = 0, 0.0
        for index in range(len(core)):
            miss = abs(_miss(core, index, trial))
            if miss > worst_miss:
                worst, worst_miss = index, miss
        if worst_miss < 4.0 * noise:
            break
        core[worst]["used"] = False
        left_out.append(worst)
        trial = _least_squares(core, trial, True)
        pixel = core[worst]
        if abs(pixel["value"] - _brightness(trial, pixel["x"], pixel["y"])) > 4.5 * max(
            _scatter(core, trial), noise
        ):
            spot, kept = trial, len(left_out)
    for index in left_out[kept:]:
        core[index]["used"] = True
    return spot
