"""A fast steering mirror. Its angles are the turn that it gives the beam outside the telescopes: left, up.

The attitude loop only says whether a mirror may `steer`. The optical loops, which run faster, set the angle.
"""

from typing import Annotated, Literal

from msgspec import Meta

from airbearing.core.records import layout
from airbearing.core.tables import Positive
from airbearing.drivers.device import MAX_RATE_HZ, Device, Inventory, reading
from airbearing.drivers.devices.position_sensor import PositionSensor

Role = Literal["jitter", "fine"]


class Mirror(Device, kw_only=True):
    KIND = "mirror"
    ROLE = "actuator"
    # A driver gives the angle. The mirror's loop adds its command, its LoopState and its count of samples.
    READING = reading(angle_rad=2, asked_rad=2, loop=int, samples=int)
    COMMAND = layout(steer=bool, angle_rad=2)

    role: Role
    rate_hz: Annotated[float, Meta(ge=1, le=MAX_RATE_HZ)] = 5000.0
    """How often it takes a command."""
    range_rad: Positive
    """Either side of the centre, on each axis."""
    resonance_hz: Annotated[float, Meta(ge=1, le=1e5)]
    damping: Annotated[float, Meta(gt=0, le=10)]

    def check(self, rig: Inventory) -> None:
        mirrors = rig.of(Mirror)
        if sum(mirror.role == self.role for mirror in mirrors) > 1:
            raise ValueError(f"a rig has at most one {self.role} mirror")
        if self.rate_hz != mirrors[0].rate_hz:
            raise ValueError("both mirrors need the same rate_hz, since one loop drives them")
        if self.rate_hz < rig.rate_hz:
            raise ValueError("rate_hz cannot be below the attitude loop's")
        if self.role == "jitter" and self.resonance_hz > self.rate_hz / 4:
            raise ValueError("rate_hz must be at least four times resonance_hz, or the inverse cannot work")
        if self.role == "jitter" and not any(sensor.on == "bench" for sensor in rig.of(PositionSensor)):
            raise ValueError('the jitter mirror needs a [[position_sensor]] with on = "bench"')
        if self.role == "fine" and "narrow_camera" not in rig.devices:
            raise ValueError("the fine mirror needs two of [[narrow_camera]]")
