"""An image sensor: turns lights at given pixels into a frame, with blur, noise, hot pixels and saturation."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import cv2
import numpy as np
from msgspec import Meta
from scipy.special import erf

from airbearing.core.tables import NonNegative, Positive, Table
from airbearing.core.vector import Array
from airbearing.drivers.vision.lens import Size
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.spots import Colour

_BLUE_GREEN_RED: dict[Colour, tuple[float, float, float]] = {
    "any": (1.0, 1.0, 1.0),
    "blue": (1.0, 0.25, 0.05),
    "green": (0.15, 1.0, 0.15),
    "red": (0.05, 0.15, 1.0),
}
_MOST_SMEAR_STEPS = 32
_HALO_BLURS = 2.0
"""A halo falls as the fourth power of the distance, beyond this many σ."""


class Sensitivity(Table, kw_only=True):
    """Levels are in counts of an 8-bit frame. A 16-bit frame holds 257 times as many."""

    bits: Literal[8, 16] = 8
    in_colour: bool = False
    blur_px: Annotated[float, Meta(ge=0.3, le=20)] = 1.5
    """σ of a point's image. Under 0.6, a light is as sharp as a star."""
    bloom: Annotated[float, Meta(ge=0, le=0.5)] = 0.0
    """The height of a point's halo, as a share of its own. It makes a saturated spot swell."""
    jpeg_quality: Annotated[int, Meta(ge=10, le=100)] | None = None
    """Compresses each 8-bit frame, as a webcam does in MJPG."""
    background: NonNegative = 20.0
    read_noise: NonNegative = 1.5
    electrons_per_count: Positive = 20.0
    """Sets the shot noise."""
    hot_pixels: Annotated[int, Meta(ge=0, le=100_000)] = 20

    def __post_init__(self) -> None:
        if self.jpeg_quality and self.bits != 8:
            raise ValueError("only frames of 8 bits can have a jpeg_quality")


class Light(NamedTuple):
    x_px: float
    y_px: float
    height: float
    """Its peak in counts, at rest and before saturation."""
    colour: Colour = "any"
    radius_px: float = 0.0
    """Of a lamp's disc; an LED is a point."""
    smear_px: tuple[float, float] = (0.0, 0.0)
    """How far it moves while the shutter is open."""


class Imager:
    def __init__(self, size: Size, sensitivity: Sensitivity, rng: np.random.Generator) -> None:
        self._settings, self._rng = sensitivity, rng
        self._shape = (size[1], size[0], 3) if sensitivity.in_colour else (size[1], size[0])
        self._length = math.prod(self._shape)
        # Drawing a frame of noise takes milliseconds, so each is cut from a longer stock at a random place.
        self._dark = self._read_out(np.zeros(2 * self._length + (1 << 16), np.float32))
        self._hot = rng.integers(self._length, size=sensitivity.hot_pixels)
        self._hot_levels = self._read_out(rng.uniform(30.0, 300.0, sensitivity.hot_pixels))

    def expose(self, lights: Iterable[Light], backdrop: Image | None = None) -> Image:
        """`backdrop` is the grey light of all that does not shine itself, in counts."""
        start = self._rng.integers(len(self._dark) - self._length)
        if backdrop is None:
            frame = self._dark[start : start + self._length].reshape(self._shape).copy()
        else:
            backdrop = backdrop[..., None] if self._settings.in_colour else backdrop
            frame = self._read_out(backdrop, self._normal[start : start + self._length].reshape(self._shape))
        patches = [(light, box) for light in lights if (box := self._box(light))]
        for _, box in patches:
            overlapping = (light for light, other in patches if _overlap(box, other))
            glow = sum(self._glow(light, box) for light in overlapping)
            frame[box] = self._read_out(glow if backdrop is None else glow + backdrop[box])
        pixels = frame.reshape(-1)
        pixels[self._hot] = np.maximum(pixels[self._hot], self._hot_levels)
        if quality := self._settings.jpeg_quality:
            jpeg = cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
            return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_UNCHANGED))
        return frame

    @cached_property
    def _normal(self) -> Image:
        return self._rng.standard_normal(len(self._dark), np.float32)

    def _box(self, light: Light) -> tuple[slice, slice] | None:
        """The rows and columns that a light reaches."""
        if not math.isfinite(light.x_px + light.y_px + sum(light.smear_px)):
            return None
        fade_px = self._settings.blur_px * math.sqrt(2.0 * math.log(max(100.0 * light.height, 2.0)))
        halo_px = _HALO_BLURS * self._settings.blur_px * (3.0 * self._settings.bloom * light.height) ** 0.25
        fade_px = max(fade_px, halo_px)
        reach_px = light.radius_px + fade_px + 0.5 * math.hypot(*light.smear_px) + 1.0
        rows, columns = (
            slice(max(int(centre - reach_px), 0), min(int(centre + reach_px) + 1, length))
            for centre, length in ((light.y_px, self._shape[0]), (light.x_px, self._shape[1]))
        )
        return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None

    def _glow(self, light: Light, box: tuple[slice, slice]) -> Array:
        down = np.arange(box[0].start, box[0].stop) - light.y_px
        across = np.arange(box[1].start, box[1].stop) - light.x_px
        scale_px = math.sqrt(2.0) * self._settings.blur_px
        if light.radius_px > 0.0:
            shape = 0.5 + 0.5 * erf((light.radius_px - np.hypot(down[:, None], across)) / scale_px)
        else:
            steps = min(1 + int(4.0 * math.hypot(*light.smear_px) / scale_px), _MOST_SMEAR_STEPS)
            moments = ((np.arange(steps) + 0.5) / steps - 0.5)[:, None]
            rows = _pixel_share(down - moments * light.smear_px[1], scale_px)
            shape = rows.T @ _pixel_share(across - moments * light.smear_px[0], scale_px) / steps
            if bloom := self._settings.bloom:
                out = np.hypot(down[:, None], across) / (_HALO_BLURS * self._settings.blur_px)
                shape = (1.0 - bloom) * shape + bloom / (1.0 + out**2) ** 2
        glow: Array = light.height * shape
        return glow[..., None] * _BLUE_GREEN_RED[light.colour] if self._settings.in_colour else glow

    def _read_out(self, glow: Image | float, normal: Image | None = None) -> Image:
        settings = self._settings
        level = np.add(glow, settings.background)
        noise = np.sqrt(settings.read_noise**2 + level / settings.electrons_per_count)
        normal = self._rng.standard_normal(level.shape, np.float32) if normal is None else normal
        counts = np.clip(level + noise * normal, 0.0, 255.0)
        frame: Image = np.rint(counts * 257.0 if settings.bits == 16 else counts)
        return frame.astype(f"uint{settings.bits}")


def _pixel_share(offset_px: Array, scale_px: float) -> Array:
    """exp(−(offset/scale)²), averaged over a pixel's width."""
    share: Array = erf((offset_px + 0.5) / scale_px) - erf((offset_px - 0.5) / scale_px)
    return share * (0.5 * math.sqrt(math.pi) * scale_px)


def _overlap(box: tuple[slice, slice], other: tuple[slice, slice]) -> bool:
    return all(a.start < b.stop and b.start < a.stop for a, b in zip(box, other, strict=True))
