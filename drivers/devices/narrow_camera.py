"""A fast, narrow camera behind the transmitter. Its filter passes the beam, or the target's beacon."""

from typing import Annotated, Literal

from msgspec import Meta

from airbearing.core.tables import NO_ROTATION
from airbearing.drivers.device import Inventory
from airbearing.drivers.devices.camera import Camera
from airbearing.drivers.devices.mirror import Mirror


class NarrowCamera(Camera, kw_only=True):
    KIND = "narrow_camera"
    ROLE = "auxiliary"

    sees: Literal["beam", "target"]
    rate_hz: Annotated[float, Meta(ge=1, le=2000)] = 400.0

    def check(self, rig: Inventory) -> None:
        super().check(rig)
        cameras, mirrors = rig.of(NarrowCamera), rig.of(Mirror)
        if not mirrors:
            raise ValueError("is read by the optical loops, so the rig needs a [[mirror]]")
        if [camera.sees for camera in cameras] != ["beam", "target"]:
            raise ValueError("a rig has two narrow cameras: the first sees the beam, the second the target")
        if (self.rate_hz, self.delay_s) != (cameras[0].rate_hz, cameras[0].delay_s):
            raise ValueError("both narrow cameras need the same rate_hz and delay_s")
        if self.rate_hz > mirrors[0].rate_hz:
            raise ValueError("rate_hz cannot be above the mirrors'")
        if self.leds_m or self.landmarks_lab_m or (self.on, self.mount_quat) != ("body", NO_ROTATION):
            raise ValueError("looks through the transmitter at one spot, so it takes no mount or LEDs")

    @property
    def gives_line_of_sight(self) -> bool:
        return False
