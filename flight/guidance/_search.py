"""Looks for a target: whole turns about the vertical, in bands ever further above and below the first."""

import itertools
import math

from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import from_rotvec, rotate
from airbearing.core.vector import Y_AXIS, Z_AXIS, Vec, clamp, inline, vec
from airbearing.flight.context import Context
from airbearing.flight.guidance._boresight import axis_of, bearing_of
from airbearing.flight.guidance._reference import attitude
from airbearing.flight.tuning import tuning_for

_STEEPEST_RAD = math.radians(80)
_ACCELERATION_SHARE = 0.3
_BAND_FIELDS = 1.6
"""Bands lie this many half fields apart, so that they overlap."""

_SWEEP = layout(
    speed_rad_s=float,  # Signed.
    acceleration_rad_s2=float,
    band_rad=float,
    heading_rad=float,
    heading_rate_rad_s=float,
    height_rad=float,
    climb_rad_s=float,
    swept_rad=float,  # Since the band was reached.
)


class Search:
    def __init__(self, context: Context, boresight: Record) -> None:
        self._context, self._boresight = context, boresight
        self.sweep = new_record(_SWEEP)

    def begin(self, field_rad: float, speed_rad_s: float | None) -> None:
        """From where the boresight is, and the way that the body already turns."""
        context, sweep = self._context, self.sweep
        tuning = tuning_for(context.rig, context.state["inertia_kg_m2"], context.active.allocation.capacity())
        sweep["acceleration_rad_s2"] = acceleration_rad_s2 = _ACCELERATION_SHARE * tuning.acceleration_rad_s2
        # Slow enough to stop before a target that has come into view has left it again.
        speed_rad_s = speed_rad_s or min(tuning.cruise_rad_s, math.sqrt(2 * acceleration_rad_s2 * field_rad))
        q, axis = attitude(context.state), axis_of(self._boresight)
        turning_rad_s = rotate(q, vec(context.state["rate_rad_s"])).z
        sweep["speed_rad_s"] = -speed_rad_s if turning_rad_s < -0.05 * speed_rad_s else speed_rad_s
        sweep["heading_rad"], sweep["height_rad"] = bearing_of(rotate(q, axis))
        sweep["heading_rate_rad_s"], sweep["climb_rad_s"] = clamp(turning_rad_s, speed_rad_s), 0.0

        level_rad, first_rad = bearing_of(axis)[1], float(sweep["height_rad"])
        spacing_rad = _BAND_FIELDS * field_rad
        offsets = (side * step for step in range(math.ceil(math.pi / spacing_rad)) for side in (1, -1))
        tilts_rad = (first_rad + offset * spacing_rad - level_rad for offset in offsets)
        bands_rad = (level_rad + clamp(tilt_rad, self._boresight["max_tilt_rad"]) for tilt_rad in tilts_rad)
        self._bands_rad = itertools.cycle(dict.fromkeys(clamp(band, _STEEPEST_RAD) for band in bands_rad))
        self.next_band()

    def next_band(self) -> None:
        self.sweep["band_rad"], self.sweep["swept_rad"] = next(self._bands_rad), 0.0


@inline
def swept(sweep: Record, dt_s: float) -> tuple[Vec, Vec]:
    """Moves the sweep on, and returns its direction and rate in lab axes."""
    step_rad_s, gap_rad = sweep.acceleration_rad_s2 * dt_s, sweep.band_rad - sweep.height_rad
    closing_rad_s = min(math.sqrt(sweep.acceleration_rad_s2 * abs(gap_rad)), 0.5 * abs(sweep.speed_rad_s))
    sweep.climb_rad_s += clamp(clamp(0.2 * gap_rad / dt_s, closing_rad_s) - sweep.climb_rad_s, step_rad_s)
    sweep.heading_rate_rad_s += clamp(sweep.speed_rad_s - sweep.heading_rate_rad_s, step_rad_s)
    sweep.heading_rad += sweep.heading_rate_rad_s * dt_s
    sweep.height_rad += sweep.climb_rad_s * dt_s
    if abs(gap_rad) < 0.01:
        sweep.swept_rad += abs(sweep.heading_rate_rad_s) * dt_s
    heading = from_rotvec(Z_AXIS * sweep.heading_rad)
    direction = rotate(heading, Vec(math.cos(sweep.height_rad), 0.0, math.sin(sweep.height_rad)))
    return direction, Z_AXIS * sweep.heading_rate_rad_s - rotate(heading, Y_AXIS) * sweep.climb_rad_s
