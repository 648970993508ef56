"""A camera with the beacon tracker behind it. It looks along its +x axis, and +z is the picture's top."""

import math
from typing import Annotated, ClassVar

from msgspec import Meta

from airbearing.core.tables import (
    NO_ROTATION,
    NonNegative,
    Positive,
    Quaternion,
    Vector,
    Word,
)
from airbearing.drivers.device import Role, reading
from airbearing.drivers.devices._imaging import Imaging
from airbearing.drivers.vision.patterns import Leds
from airbearing.drivers.vision.spots import Colour, Look, Radius
from airbearing.drivers.vision.tracker import COAST_S

MAX_SPOTS = 6
MAX_LANDMARKS = 24


class Camera(Imaging, kw_only=True):
    KIND = "camera"
    ROLE: ClassVar[Role] = "target"
    # `state` is the tracker's. `target_quat` is from target to camera, or zero. `spot_rad` has the
    # azimuth and elevation of the first `spots` lasting spots.
    READING = reading(
        azimuth_rad=float,
        elevation_rad=float,
        azimuth_rate_rad_s=float,
        elevation_rate_rad_s=float,
        roll_rad=float,
        range_m=float,
        target_quat=4,
        state=int,
        frozen=bool,
        spots=int,
        spot_rad=(MAX_SPOTS, 2),
    )

    on: Word = "body"
    """What carries it."""
    position_m: Vector = (0.0, 0.0, 0.0)
    mount_quat: Quaternion = NO_ROTATION
    """Camera to carrier."""
    noise_rad: Positive = 1e-4
    """1σ of a direction. Include the errors of the calibration and of the landmarks' survey."""
    colour: Colour = "any"
    """Of the beacons."""
    filtered: bool = False
    """Whether it is a grey camera behind a filter of that colour."""
    max_radius_px: Radius = Look().max_radius_px
    """A larger light is a lamp."""
    min_brightness: Positive | None = None
    """A beacon's least height above the background, in counts. By default it follows the scene."""
    coast_s: NonNegative = COAST_S
    """How long the tracker carries a hidden target on at its last rates."""
    leds_m: Leds = ()
    """The target's LEDs in its own axes. Left out, the target is one beacon."""
    landmarks_lab_m: Annotated[tuple[Vector, ...], Meta(max_length=MAX_LANDMARKS)] = ()
    """Up to 24 beacons at known places, measured from the pivot, for the estimator."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.landmarks_lab_m and self.on != "body":
            raise ValueError("only a camera on the body can use landmarks")
        if any(
            math.hypot(*place_m) < 2.0 * math.hypot(*self.position_m) + 1e-3
            for place_m in self.landmarks_lab_m
        ):
            raise ValueError("a landmark must be at least twice as far from the pivot as the camera is")

    @property
    def has_target(self) -> bool:
        """With landmarks about, one beacon alone could not be told from them."""
        return bool(self.leds_m or not self.landmarks_lab_m)

    @property
    def gives_line_of_sight(self) -> bool:
        return self.on == "body" and self.has_target

    @property
    def gives_relative_attitude(self) -> bool:
        return self.on == "body" and len(self.leds_m) >= 4
