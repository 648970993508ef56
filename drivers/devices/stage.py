"""One of the two rotation stages that aim the laser source, which stands off the platform.

With both at zero the laser points along the source's +x. Azimuth turns it to the left, and elevation upward.
"""

from typing import Literal

from airbearing.core.rotation import Quat, compose, from_rotvec
from airbearing.core.vector import Y_AXIS, Z_AXIS, inline
from airbearing.drivers.device import Inventory
from airbearing.drivers.devices._servo import Servo


class Stage(Servo, kw_only=True):
    KIND = "stage"

    axis: Literal["azimuth", "elevation"]

    def check(self, rig: Inventory) -> None:
        if [stage.axis for stage in rig.of(Stage)] != ["azimuth", "elevation"]:
            raise ValueError("the laser source needs two stages: first azimuth, then elevation")


@inline
def stage_turn(azimuth_rad: float, elevation_rad: float) -> Quat:
    """From the axes of what the stages carry to those of their base."""
    return compose(from_rotvec(Z_AXIS * azimuth_rad), from_rotvec(Y_AXIS * -elevation_rad))
