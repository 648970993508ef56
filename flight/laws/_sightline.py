"""What the line-of-sight laws share. They work in the sensor's axes, where the boresight is +x.

p is the line of sight, which is where the reference has its boresight. With γ the angle between the two,
u = tan(azimuth) and v = tan(elevation), the pointing error r·(0, −v, u) lies along x × p. Its length is
sin(γ/2) in the quaternion form, and sin(γ/2) / cos γ in the tangent form.
"""

import math
from typing import Literal, TypeVar

from airbearing.core.records import Record
from airbearing.core.rotation import from_rotvec, quat, turn_between, unrotate, vector_part
from airbearing.core.tables import Table
from airbearing.core.vector import X_AXIS, Vec, inline, norm
from airbearing.flight.context import Context
from airbearing.flight.guidance._boresight import Boresight, axis_of
from airbearing.flight.law import CompiledLaw

_G = TypeVar("_G", bound=Table)
Form = Literal["tangent", "quaternion"]
_LEAST_COSINE = 1e-4
"""The tangent form stops growing here, so that it still turns the right way with the target behind."""
ANGLES = {"azimuth_rad": float, "elevation_rad": float}


@inline
def pointing_error(state: Record, boresight: Record, values: Record, tangent: bool, longest: float) -> Vec:
    mount = quat(boresight.mount_quat)
    p = unrotate(mount, unrotate(quat(state.error_quat), axis_of(boresight)))
    values.azimuth_rad, values.elevation_rad = math.atan2(p.y, p.x), math.atan2(p.z, p.x)
    error = vector_part(from_rotvec(turn_between(X_AXIS, p)))
    if tangent:
        error = error / max(p.x, _LEAST_COSINE)
    return error * (longest / norm(error)) if norm(error) > longest else error


class SightlineLaw(CompiledLaw[_G]):
    """Its kernel takes `state, gains, values, boresight`."""

    def __init__(self, context: Context, name: str) -> None:
        self._boresight = context.component(Boresight).record
        super().__init__(context, name, self._boresight)
        # Roll about the boresight needs no actuator, if it is roll about a body axis.
        x, y, z = (abs(part) < 0.9999 for part in axis_of(self._boresight))
        self.AXES = x, y, z  # type: ignore[misc]
