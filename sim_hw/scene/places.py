"""Where things are in the lab, and the lights that they carry."""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeAlias

from msgspec import Meta

from airbearing.core.rotation import Quat, compose, rotate, unrotate
from airbearing.core.tables import NO_ROTATION, NonNegative, Positive, Table, Vector, Word
from airbearing.core.vector import ZERO, Vec
from airbearing.drivers.vision.spots import Colour

_STILL = (0.0, 0.0, 0.0)


class Place(NamedTuple):
    """Some axes: their origin from the pivot in lab axes, and their rotation to the lab."""

    position_m: Vec = ZERO
    quat: Quat = Quat(*NO_ROTATION)

    def to_lab(self, point_m: Vec) -> Vec:
        return self.position_m + rotate(self.quat, point_m)

    def from_lab(self, point_lab_m: Vec) -> Vec:
        return unrotate(self.quat, point_lab_m - self.position_m)

    def mounted(self, position_m: Vector, mount_quat: tuple[float, ...]) -> "Place":
        return Place(self.to_lab(Vec(*position_m)), compose(self.quat, Quat(*mount_quat)))


Carrier: TypeAlias = Callable[[int], Place]
"""Where something was at a time in nanoseconds, which may lie a camera's delay in the past."""


class Track(Table, kw_only=True):
    """A point that rests until `start_s` and from `stop_s`. In between it drifts, and swings out and back."""

    position_m: Vector
    velocity_m_s: Vector = _STILL
    swing_m: Vector = _STILL
    period_s: Positive = 20.0
    start_s: NonNegative = 0.0
    stop_s: NonNegative = math.inf

    def at(self, t_ns: int) -> Vec:
        moved_s = max(min(t_ns / 1e9, self.stop_s) - self.start_s, 0.0)
        out = math.sin(math.pi * moved_s / self.period_s) ** 2
        return Vec(*self.position_m) + Vec(*self.velocity_m_s) * moved_s + Vec(*self.swing_m) * out


class Source(Track, kw_only=True):
    """An LED or, with a radius, a lamp. Its track is in the axes of what it is `on`."""

    name: Word = ""
    on: Word = "lab"
    colour: Colour = "any"
    brightness: Annotated[float, Meta(gt=0, le=1e6)] = 200.0
    """Its peak in a picture, where 255 saturates."""
    radius_m: NonNegative = 0.0
    """Above zero, it is a lamp."""
