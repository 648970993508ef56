"""Draws what the tracker saw on a frame."""

import cv2
import numpy as np

from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.tracker import Sighting, State

_GREEN, _AMBER, _RED, _GREY = (90, 220, 90), (40, 190, 255), (90, 90, 255), (170, 170, 170)
_STATE_COLOURS = {State.SEARCH: _GREY, State.LOCK: _GREEN, State.COAST: _AMBER, State.LOST: _RED}


def marked(image: Image, sighting: Sighting, max_width_px: int | None = None) -> Image:
    """An 8-bit colour copy: the target's spots are ringed green, other lasting ones amber, new ones grey."""
    scale = min(1.0, (max_width_px or image.shape[1]) / image.shape[1])
    picture = eight_bit(cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))
    if picture.ndim == 2:
        picture = cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)
    cv2.drawMarker(picture, (picture.shape[1] // 2, picture.shape[0] // 2), _GREY, cv2.MARKER_CROSS, 12)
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


def eight_bit(image: Image) -> Image:
    """Cameras put 10 or 12 bits in a 16-bit pixel, so the scale follows the brightest one."""
    if image.dtype == np.uint8:
        return image
    return (image >> max(int(image.max()).bit_length() - 8, 0)).astype(np.uint8)


def _write(picture: Image, text: str, place: tuple[int, int], colour: tuple[int, int, int]) -> None:
    cv2.putText(picture, text, place, cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA)
