"""A camera with the beacon tracker behind it. It looks along its +x axis, and +z is the picture's top."""

import math
from pathlib import Path
from typing import Annotated, ClassVar, Literal

from msgspec import Meta

from airbearing.core.files import find_file
from airbearing.core.tables import (
    NO_ROTATION,
    NOWHERE,
    Key,
    NonNegative,
    Positive,
    Quaternion,
    Table,
    Vector,
    Word,
    parse,
)
from airbearing.drivers.device import AttitudeReference, Inventory, Role, reading
from airbearing.drivers.vision.lens import FieldOfView, Lens, read_lens
from airbearing.drivers.vision.patterns import Leds
from airbearing.drivers.vision.spots import Colour, Look, Radius
from airbearing.drivers.vision.tracker import COAST_S

MAX_SPOTS = 6
MAX_LANDMARKS = 24
_Pixels = Annotated[int, Meta(ge=16, le=4096)]


class OpenCvDriver(Table, kw_only=True):
    """A camera's `device` table."""

    driver: Literal["opencv"]
    source: str | int = 0
    """A camera's number, its device, or the ZeroMQ address of a publisher of frames."""
    gain: NonNegative | None = None


class Camera(AttitudeReference, kw_only=True):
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
    MAY_BE_BLIND = True

    rate_hz: Annotated[float, Meta(ge=1, le=2000)] = 30.0
    size_px: tuple[_Pixels, _Pixels] = (640, 480)
    fov_rad: FieldOfView
    """Across the width."""
    distortion: Annotated[tuple[float, ...], Meta(max_length=5)] = ()
    """OpenCV's k1, k2, p1, p2 and k3, in place of a calibration file."""
    calibration: str | None = None
    """An OpenCV calibration file. With one, `fov_rad` only guides the search for a target."""
    exposure_s: Positive | None = None
    """Left out, a real camera keeps its own, and a simulated one takes an instant."""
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
    coast_s: NonNegative = COAST_S
    """How long the tracker carries a hidden target on at its last rates."""
    leds_m: Leds = ()
    """The target's LEDs in its own axes. Left out, the target is one beacon."""
    landmarks_lab_m: Annotated[tuple[Vector, ...], Meta(max_length=MAX_LANDMARKS)] = ()
    """Up to 24 beacons at known places, measured from the pivot, for the estimator."""

    def __post_init__(self) -> None:
        if self.calibration and self.distortion:
            raise ValueError("takes its distortion from the calibration file, so it cannot have both")
        if (self.exposure_s or 0.0) > 1.0 / self.rate_hz:
            raise ValueError(
                f"its exposure is longer than the {1e3 / self.rate_hz:.3g} ms between its frames"
            )
        if self.landmarks_lab_m and self.on != "body":
            raise ValueError("only a camera on the body can use landmarks")
        if any(
            math.hypot(*place_m) < 2.0 * math.hypot(*self.position_m) + 1e-3
            for place_m in self.landmarks_lab_m
        ):
            raise ValueError("a landmark must be at least twice as far from the pivot as the camera is")

    def check(self, rig: Inventory) -> None:
        self.driver(rig.key_of(self) / "device")

    def driver(self, key: Key = NOWHERE) -> OpenCvDriver | None:
        """None if another process serves the readings."""
        if self.device is None or str(self.device.get("driver")).lower() in ("zmq", "sim"):
            return None
        return parse(OpenCvDriver, self.device, key)

    def lens(self, folder: Path) -> Lens:
        if self.calibration is None:
            return Lens.ideal(self.size_px, self.fov_rad, self.distortion)
        return read_lens(find_file(folder, self.calibration), self.size_px)

    @property
    def is_noisy(self) -> bool:
        return True

    @property
    def field_rad(self) -> float:
        """How far from the boresight it sees in every direction."""
        return math.atan(math.tan(0.5 * self.fov_rad) * min(self.size_px) / self.size_px[0])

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
