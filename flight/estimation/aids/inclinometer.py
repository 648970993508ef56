"""The elevation of one body axis, which a turn about the horizontal at right angles to it changes."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import rotate
from airbearing.core.vector import Z_AXIS, clamp, cross, unit, vec
from airbearing.flight.estimation._aid import Aid
from airbearing.flight.estimation._filter import attitude_at, observe, wanted


@kernel
def _observe(
    filter_: Record,
    trail: Records,
    sensors: Records,
    readings: Records,
    watches: Records,
    observations: Records,
) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if wanted(filter_, watches[index], reading):
            axis_lab = rotate(attitude_at(filter_, trail, reading.t_ns), vec(sensor.axis))
            residual_rad = reading.angle_rad - math.asin(clamp(axis_lab.z, 1.0))
            observe(
                observations[index],
                reading.t_ns,
                unit(cross(axis_lab, Z_AXIS)),
                residual_rad,
                sensor.noise_rad,
            )


class InclinometerAid(Aid):
    KERNEL = _observe
    SENSOR = {"axis": 3, "noise_rad": float}
