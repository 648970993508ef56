"""Draws what the tracker saw on a frame."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from airbearing.drivers.vision.rejections import Rejection
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.tracker import Sighting, State

_GREEN, _AMBER, _RED, _GREY = (90, 220, 90), (40, 190, 255), (90, 90, 255), (170, 170, 170)
_MOST_LABELS = 8
_STATE_COLOURS = {State.SEARCH: _GREY, State.LOCK: _GREEN, State.COAST: _AMBER, State.LOST: _RED}


def marked(
    image: Image, sighting: Sighting, rejected: Sequence[Rejection], max_width_px: int | None = None
) -> Image:
    """An 8-bit colour copy: the target's spots are ringed green, other lasting ones amber, new ones grey."""
    picture, scale = _canvas(image, max_width_px)
    cv2.drawMarker(picture, (picture.shape[1] // 2, picture.shape[0] // 2), _GREY, cv2.MARKER_CROSS, 12)
    _cross_out(picture, rejected, scale, [trail.spot[:2] for trail in sighting.trails])
    leds = sighting.fix.spots if sighting.fix else ()
    for index, trail in enumerate(sighting.trails):
        x, y = round(trail.spot.x_px * scale), round(trail.spot.y_px * scale)
        radius = round(2.0 * trail.spot.radius_px * scale) + 6
        colour = _GREEN if index in leds else _AMBER if trail.confirmed else _GREY
        cv2.circle(picture, (x, y), radius, colour, 1, cv2.LINE_AA)
        if len(leds) > 1 and index in leds:
            _write(picture, str(leds.index(index)), (x + radius, y - radius), colour)
    status = sighting.state.name + (" - frozen picture" if sighting.frozen else "")
    _write(picture, status, (6, 16), _STATE_COLOURS[sighting.state])
    return picture


def outlined(
    image: Image,
    markers: Sequence[tuple[int, Image]],
    rejected: Sequence[Rejection],
    status: str,
    max_width_px: int | None = None,
) -> Image:
    """The same for printed markers, each given by its id and corners. A dot marks its top left."""
    picture, scale = _canvas(image, max_width_px)
    _cross_out(picture, rejected, scale, [corners.mean(axis=0) for _, corners in markers])
    for id_, corners_px in markers:
        outline = np.rint(corners_px * scale).astype(np.int32)
        cv2.polylines(picture, [outline], True, _GREEN, 1, cv2.LINE_AA)
        cv2.circle(picture, outline[0].tolist(), 3, _GREEN, -1, cv2.LINE_AA)
        _write(picture, str(id_), (int(outline[:, 0].max()) + 3, int(outline[:, 1].mean())), _GREEN)
    _write(picture, status, (6, 16), _GREEN if markers else _GREY)
    return picture


def _canvas(image: Image, max_width_px: int | None) -> tuple[Image, float]:
    scale = min(1.0, (max_width_px or image.shape[1]) / image.shape[1])
    picture = eight_bit(cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))
    if picture.ndim == 2:
        picture = cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)
    return picture, scale


def _cross_out(picture: Image, rejected: Sequence[Rejection], scale: float, taken_px: Sequence[Any]) -> None:
    """The first few get their reasons, where there is room."""
    rows: list[int] = []
    for rejection in rejected:
        x, y = round(rejection.spot.x_px * scale), round(rejection.spot.y_px * scale)
        cv2.drawMarker(picture, (x, y), _RED, cv2.MARKER_TILTED_CROSS, 7)
        row = min(max(y + 4, 32), picture.shape[0] - 4)
        if len(rows) < _MOST_LABELS and all(abs(row - other) > 13 for other in rows):
            width = cv2.getTextSize(str(rejection), cv2.FONT_HERSHEY_SIMPLEX, 0.45, 1)[0][0]
            left = x + 8 if x + 8 + width < picture.shape[1] else max(x - 8 - width, 0)
            if any(
                abs(at_y * scale - row + 4) < 14 and -6 < at_x * scale - left < width + 6
                for at_x, at_y in taken_px
            ):
                continue
            rows.append(row)
            picture[row - 11 : row + 4, left : left + width] //= 4
            _write(picture, str(rejection), (left, row), _RED)


def eight_bit(image: Image) -> Image:
    """Cameras put 10 or 12 bits in a 16-bit pixel, so the scale follows the brightest one."""
    if image.dtype == np.uint8:
        return image
    return (image >> max(int(image.max()).bit_length() - 8, 0)).astype(np.uint8)


def _write(picture: Image, text: str, place: tuple[int, int], colour: tuple[int, int, int]) -> None:
    cv2.putText(picture, text, place, cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA)
