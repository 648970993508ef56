"""A scenario's `[envelope]` table."""

import math
from typing import Annotated

from msgspec import Meta

from airbearing.core.tables import NonNegative, Positive, Table


class Envelope(Table, kw_only=True):
    """The most that each quantity may be, in any direction and at any time."""

    initial_error_rad: Annotated[float, Meta(ge=0, le=math.pi)]
    """The angle from the target at the start."""
    initial_rate_rad_s: NonNegative = 0.0
    initial_momentum_nms: NonNegative = 0.0
    """Of platform and wheels together."""
    disturbance_nm: NonNegative = 0.0
    """All outside torque: gravity on an offset centre of mass, drag, the bearing's air."""
    target_rate_rad_s: NonNegative = 0.0
    """The reference's rate."""
    actuator_error: NonNegative = 0.0
    """The error of the acceleration, as a fraction of the command: inertia, motor gain, misalignment."""
    attitude_error_rad: NonNegative = 0.0
    """Of the estimated attitude."""
    gyro_error_rad_s: NonNegative = 0.0
    """Of the estimated rate."""
    horizon_s: Positive
    """How long the bound must hold."""
