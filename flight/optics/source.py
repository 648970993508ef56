"""Aims the laser source: it searches for the platform's LED array in widening circles, then follows it."""

import math
from typing import TYPE_CHECKING

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import wrapped
from airbearing.core.vector import Z_AXIS, cross, dot, vec
from airbearing.flight.context import Context
from airbearing.flight.optics.axis import Axis, follow, search_rate_rad_s
from airbearing.flight.optics.circles import CIRCLES, on_circles, start_circles, wind
from airbearing.flight.optics.end import SEARCHING, End

if TYPE_CHECKING:
    from airbearing.drivers.devices.camera import Camera

_PITCH_FIELDS = 1.2
"""In half fields of the camera. It leaves room for the whole array to be in the picture."""
_WIDEST_RAD = math.radians(60)
_SEARCH = layout(under_way=bool, **CIRCLES)


class Source:
    def __init__(self, context: Context, camera: "Camera", stages: list[Axis]) -> None:
        self.end = End(context, camera, stages)
        self._search = new_record(
            _SEARCH,
            pitch_rad=_PITCH_FIELDS * camera.field_rad,
            search_rate_rad_s=min(search_rate_rad_s(stage.device, camera.field_rad) for stage in stages),
            reach_rad=min(_WIDEST_RAD, max(stage.device.travel_rad for stage in stages)),
        )
        parts = (part for stage in stages for part in (stage.record, stage.reading))
        self.aim = bind(_aim, context.state, self.end.record, self._search, *parts)

    def restart(self) -> None:
        self._search["under_way"] = False


@kernel
def _aim(
    state: Record,
    end: Record,
    search: Record,
    azimuth: Record,
    at_left: Record,
    elevation: Record,
    at_up: Record,
) -> None:
    if end.phase == SEARCHING:
        if not search.under_way:
            start_circles(search, at_left.angle_rad, at_up.angle_rad)
        from_left_rad, from_up_rad = on_circles(search)
        wind(search, state.dt_s)
        left_rad, up_rad = on_circles(search)
        follow(azimuth, state, left_rad, (left_rad - from_left_rad) / state.dt_s)
        follow(elevation, state, up_rad, (up_rad - from_up_rad) / state.dt_s)
    else:
        direction = vec(end.direction)
        velocity, across = cross(vec(end.rate_rad_s), direction), cross(Z_AXIS, direction)
        level = math.hypot(direction.x, direction.y)
        left_rad = at_left.angle_rad + wrapped(math.atan2(direction.y, direction.x) - at_left.angle_rad)
        follow(azimuth, state, left_rad, dot(velocity, across) / level**2)
        follow(elevation, state, math.atan2(direction.z, level), velocity.z / level)
    search.under_way = end.phase == SEARCHING
