"""Printed markers as a lens shows them: each pixel's ray is traced to the paper."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from airbearing.core.vector import Array
from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.markers import Family, cells_of
from airbearing.drivers.vision.search import Image

_INK = 0.08
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
_MOST_SMEAR_STEPS = 8


class Print(NamedTuple):
    id: int
    tangents: Array
    """Of its corners' azimuth and elevation, clockwise from its top left."""
    smear: Array
    """How far they move while the shutter is open."""


class Printer:
    """Paper has the level `white`, and reaches one cell beyond the black square."""

    def __init__(self, lens: Lens, family: Family, white: float, blur_px: float) -> None:
        self._lens, self._family, self._white, self._blur_px = lens, family, white, blur_px
        pixels = np.stack(np.meshgrid(*map(np.arange, lens.size)), axis=-1)
        self._tangents = lens.tangents(pixels).reshape(pixels.shape).astype(np.float32)

    def paint(self, backdrop: Image, prints: Iterable[Print]) -> None:
        """A later one covers an earlier one."""
        for each in prints:
            cells = len(_texture(self._family, each.id, 1)) - 4
            centre = each.tangents.mean(axis=0)
            paper = centre + (each.tangents - centre) * (1.0 + 3.0 / cells)
            outline = np.vstack([paper, 0.5 * (paper + np.roll(paper, 1, axis=0))])
            outline_px = self._lens.pixels(np.insert(outline, 0, 1.0, axis=1))
            outline_px = outline_px[np.isfinite(outline_px[:, 0])]
            if not len(outline_px):
                continue
            smear_px = self._lens.focal_px * float(np.abs(each.smear).max())
            reach_px = 4.0 * self._blur_px + smear_px + 2.0
            low = (outline_px.min(axis=0) - reach_px).clip(0, self._lens.size).astype(int)
            high = (outline_px.max(axis=0) + reach_px).clip(0, self._lens.size).astype(int)
            if (high > low).all():
                box, steps = (
                    np.s_[low[1] : high[1], low[0] : high[0]],
                    min(1 + int(smear_px + 0.7), _MOST_SMEAR_STEPS),
                )
                moments = (np.arange(steps) + 0.5) / steps - 0.5
                traced = sum(
                    self._trace(each.id, each.tangents + at * each.smear, cells, box) for at in moments
                )
                shade, cover = cv2.split(cv2.GaussianBlur(np.divide(traced, steps), (0, 0), self._blur_px))
                backdrop[box] += self._white * shade - cover * backdrop[box]

    def _trace(self, id_: int, corners: Array, cells: int, box: tuple[slice, slice]) -> Image:
        """With texels of a pixel's size, linear interpolation averages over each pixel as a sensor does."""
        side_px = self._lens.focal_px * min(math.dist(corners[i], corners[i - 1]) for i in range(4))
        texels = min(max(int(side_px / cells), 1), 64)
        on_texture = (_SQUARE * cells + 2) * texels - 0.5
        to_texture = cv2.getPerspectiveTransform(corners.astype(np.float32), on_texture.astype(np.float32))
        places = cv2.perspectiveTransform(self._tangents[box], to_texture)
        return cv2.remap(_texture(self._family, id_, texels), places, np.empty(0), cv2.INTER_LINEAR)


@cache
def _texture(family: Family, id_: int, texels: int) -> Image:
    """Its shade, and where there is paper at all."""
    shade = np.pad(np.where(cells_of(family, id_), 1.0, _INK), 1, constant_values=1.0)
    layers = np.dstack([np.pad(shade, 1), np.pad(np.ones_like(shade), 1)]).astype(np.float32)
    return layers.repeat(texels, axis=0).repeat(texels, axis=1)
