"""What every kind of camera has: a lens, an exposure, and a source of frames."""

import math
from pathlib import Path
from typing import Annotated, Literal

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
    parse,
)
from airbearing.drivers.device import AttitudeReference, Inventory
from airbearing.drivers.vision.lens import FieldOfView, Lens, read_lens
from airbearing.drivers.vision.live import PixelFormat

_Pixels = Annotated[int, Meta(ge=16, le=4096)]


class OpenCvDriver(Table, kw_only=True):
    """A camera's `device` table."""

    driver: Literal["opencv"]
    source: str | int = 0
    """A camera's number, its device, or the ZeroMQ address of a publisher of frames."""
    gain: NonNegative | None = None
    format: PixelFormat | None = None
    """Such as MJPG, which most webcams need for their full rate."""


class Imaging(AttitudeReference, kw_only=True):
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
    position_m: Vector = (0.0, 0.0, 0.0)
    mount_quat: Quaternion = NO_ROTATION

    def __post_init__(self) -> None:
        if self.calibration and self.distortion:
            raise ValueError("takes its distortion from the calibration file, so it cannot have both")
        if (self.exposure_s or 0.0) > 1.0 / self.rate_hz:
            raise ValueError(
                f"its exposure is longer than the {1e3 / self.rate_hz:.3g} ms between its frames"
            )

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
