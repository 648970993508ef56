"""Which lights in a picture were passed over, why, and what setting would take each.

This is for the operator, and takes milliseconds: the tracker itself never looks at a lamp or a hot pixel.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from msgspec.structs import replace

from airbearing.drivers.vision.clutter import Clutter
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.spots import (
    MOST_ELONGATION,
    MOST_SWELLING,
    Light,
    Look,
    Spot,
    Verdict,
    colour_of,
    grey_of,
    survey,
    survey_near,
)

_MOST_LIGHTS, _MOST_PATCHES = 64, 24
_FITS_IN_A_TRIAL = 16
_LARGEST_TRIED_PX = 50.0
_LEAST_CONTRAST = 30.0
_SPARE = 1.15
"""A setting that is offered leaves this much room for the next frame."""
_MENDABLE = (Verdict.DIM, Verdict.LAMP, Verdict.OTHER_COLOUR)
_REASONS = {
    Verdict.DIM: "too dim",
    Verdict.LAMP: "too large",
    Verdict.OTHER_COLOUR: "other colour",
    Verdict.HOT_PIXEL: "hot pixel",
    Verdict.STREAK: "streak",
    Verdict.IRREGULAR: "irregular",
    Verdict.NOISE: "lost in its background",
    Verdict.AT_THE_EDGE: "cut by the edge",
    Verdict.GLINT: "glint",
}


class Rejection(NamedTuple):
    spot: Spot
    reason: str
    setting: dict[str, Any]
    """The keys that would take it; empty if none would."""

    def as_json(self) -> dict[str, Any]:
        return self.spot._asdict() | {"reason": self.reason, "setting": self.setting}

    def __str__(self) -> str:
        keys = ", ".join(f"{key} = {str(value).lower()}" for key, value in self.setting.items())
        return f"{self.reason} ({keys})" if keys else self.reason


def glint(spot: Spot) -> Rejection:
    return Rejection(spot, _REASONS[Verdict.GLINT], {"stills": True})


def passed_over(corners_px: Image, reason: str, **setting: str) -> Rejection:
    """A printed marker."""
    x_px, y_px = corners_px.mean(axis=0).tolist()
    return Rejection(Spot(x_px, y_px, 0.5 * math.dist(*corners_px[:2]), 0.0), reason, setting)


def rejections(image: Image, look: Look, taken: Sequence[Spot] = (), effort: int = 256) -> list[Rejection]:
    """Those that a setting would take come first, then the brightest. `taken` are spots in use after all.

    `effort` is in fits of a small spot. A light that it does not reach gets no setting.
    """
    lights, clutter = survey(image, look, spare_fits=effort)
    if image.ndim == 3 and look.colour != "any":
        others = survey(image, replace(look, colour="any"))[0]
        lights += [
            light._replace(verdict=Verdict.OTHER_COLOUR)
            if light.verdict in (Verdict.TAKEN, *_MENDABLE)
            else light
            for light in others
            if not _covered(light.spot, [own.spot for own in lights])
        ]
    lights += _unmeasured(image, look, clutter, [light.spot for light in lights], effort)
    passed = [light for light in lights if light.verdict != Verdict.TAKEN and not _covered(light.spot, taken)]
    passed.sort(key=lambda light: (not _is_mendable(light), -light.spot.height))
    return [
        Rejection(light.spot, _REASONS[light.verdict], _setting(image, look, light))
        for light in passed[:_MOST_LIGHTS]
        if math.isfinite(sum(light.spot))
    ]


def _is_mendable(light: Light) -> bool:
    return light.verdict in _MENDABLE and light.size_px > 0.0


def _covered(spot: Spot, others: Sequence[Spot]) -> bool:
    return any(math.dist(spot[:2], other[:2]) < other.radius_px + 1.0 for other in others)


def _setting(image: Image, look: Look, light: Light) -> dict[str, Any]:
    setting: dict[str, Any] = {}
    if _is_mendable(light):
        if light.verdict == Verdict.OTHER_COLOUR:
            setting["colour"] = colour_of(image, light.spot)
        if light.size_px > look.max_radius_px:
            setting["max_radius_px"] = math.ceil(_SPARE * light.size_px)
        if light.margin < 1.0:
            setting["min_brightness"] = max(int(light.spot.height / _SPARE), 1)
    return setting


def _unmeasured(
    image: Image, look: Look, clutter: Clutter, measured: list[Spot], effort: int
) -> Iterator[Light]:
    """The bright patches that the search never took for spots. The smaller lamps are measured after all."""
    grey, trials = grey_of(image, "any"), 0
    ground, top = float(np.median(grey[::8, ::8])), float(grey.max())
    if top - ground < _LEAST_CONTRAST:
        return
    bright = (grey > 0.5 * (ground + top)).view(np.uint8)
    _, labels, boxes, centres = cv2.connectedComponentsWithStats(bright)
    places_px = np.nan_to_num(np.reshape([spot[1::-1] for spot in measured], (-1, 2)))
    rows, columns = np.rint(places_px).clip(0, np.subtract(grey.shape, 1)).astype(int).T
    own = {0, *labels[rows, columns].tolist()}
    largest = [label for label in np.argsort(-boxes[:, cv2.CC_STAT_AREA]).tolist() if label not in own]
    for label in largest[:_MOST_PATCHES]:
        left, up, width, height, area = boxes[label].tolist()
        box = np.s_[up : up + height, left : left + width]
        patch = labels[box] == label
        x_px, y_px = centres[label].tolist()
        spot = Spot(x_px, y_px, math.sqrt(area / math.pi), float(grey[box][patch].max()) - ground)
        cut = min(left, up, grey.shape[1] - left - width, grey.shape[0] - up - height) == 0
        light = Light(spot, _verdict(patch, spot, look, cut), math.inf, 0.0)
        if light.verdict == Verdict.LAMP and not cut and spot.radius_px < _LARGEST_TRIED_PX:
            trials += 1
            light = (
                _as_a_beacon(image, look, clutter, light) if trials * _FITS_IN_A_TRIAL <= effort else light
            )
        yield light


def _verdict(patch: Image, spot: Spot, look: Look, cut: bool) -> Verdict:
    if patch.sum() <= 2:
        return Verdict.HOT_PIXEL
    short, long = np.sqrt(np.linalg.eigvalsh(np.cov(np.nonzero(patch), bias=True)) + 1 / 12)
    if long > MOST_ELONGATION * short:
        return Verdict.STREAK
    if spot.radius_px > look.max_radius_px:
        return Verdict.LAMP
    return Verdict.AT_THE_EDGE if cut else Verdict.IRREGULAR


def _as_a_beacon(image: Image, look: Look, clutter: Clutter, lamp: Light) -> Light:
    """A radius is offered only if the tracker then does find the lamp."""
    x_px, y_px, radius_px, _ = lamp.spot
    wide = replace(look, max_radius_px=_SPARE * radius_px)
    reach_px = (1.0 + MOST_SWELLING * _SPARE) * radius_px + 16.0
    for light in survey_near(image, wide, clutter, x_px, y_px, reach_px, spare_fits=1):
        if light.verdict in (Verdict.TAKEN, *_MENDABLE) and _covered(lamp.spot, [light.spot]):
            return light._replace(verdict=Verdict.LAMP, size_px=max(light.size_px, radius_px))
    return lamp
