"""A star tracker on two gimbals, which follows one star and reports the inner angle β and the outer angle γ.

In its own axes the star is at (cos γ cos β, −sin β, −sin γ cos β): the outer gimbal turns about +y.
"""

import math
from typing import Annotated, Any, ClassVar

from msgspec import Meta

from airbearing.core.tables import NO_ROTATION, Direction, NonNegative, Quaternion
from airbearing.core.vector import Vec, inline
from airbearing.drivers.device import AttitudeReference, reading


class GimballedTracker(AttitudeReference, kw_only=True):
    KIND = "gimballed_tracker"
    ROLE = "attitude"
    READING = reading(inner_rad=float, outer_rad=float)
    MAY_BE_BLIND = True
    # The three mountings of Meyer's figure 3.
    PRESETS: ClassVar[dict[str, dict[str, Any]]] = {
        "meyer1": {"mount_quat": NO_ROTATION},
        "meyer2": {"mount_quat": (0.5, 0.5, 0.5, 0.5)},
        "meyer3": {"mount_quat": (math.sqrt(0.5), 0.0, math.sqrt(0.5), 0.0)},
    }

    star_lab: Direction
    """The direction of its one star."""
    mount_quat: Quaternion = NO_ROTATION
    """Tracker to body."""
    noise_rad: NonNegative = 0.0
    """1σ of each angle."""
    inner_range_rad: Annotated[float, Meta(gt=0, le=1.55)] = 1.4
    """Short of the quarter turn at which the gimbals lock."""
    outer_range_rad: Annotated[float, Meta(gt=0, le=math.pi)] = math.pi

    @property
    def is_noisy(self) -> bool:
        return self.noise_rad > 0


@inline
def gimbal_angles(star: Vec) -> tuple[float, float]:
    """β and γ, for a direction in the tracker's axes."""
    return math.atan2(-star.y, math.hypot(star.x, star.z)), math.atan2(-star.z, star.x)


@inline
def line_of_sight(inner_rad: float, outer_rad: float) -> Vec:
    across = math.cos(inner_rad)
    return Vec(math.cos(outer_rad) * across, -math.sin(inner_rad), -math.sin(outer_rad) * across)


@inline
def gimbal_slopes(inner_rad: float, outer_rad: float) -> tuple[Vec, Vec]:
    """B and C of β̇ = B·ω and γ̇ = C·ω, in the tracker's axes."""
    sine, cosine, tangent = math.sin(outer_rad), math.cos(outer_rad), math.tan(inner_rad)
    return Vec(sine, 0.0, cosine), Vec(-cosine * tangent, -1.0, sine * tangent)
