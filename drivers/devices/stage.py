"""One of the two rotation stages that aim the laser source, which stands off the platform.

With both at zero the laser points along the source's +x. Azimuth turns it to the left, and elevation upward.
"""

from typing import Literal

from drivers.devices._servo import Servo
from drivers.rig import Rig


class Stage(Servo, kw_only=True):
    KIND = "stage"

    axis: Literal["azimuth", "elevation"]

    def check(self, rig: Rig) -> None:
        if [stage.axis for stage in rig.of(Stage)] != ["azimuth", "elevation"]:
            raise ValueError("the laser source needs two stages: first azimuth, then elevation")
