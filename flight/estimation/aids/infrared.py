"""The direction of the infrared source, which gives the two turns at right angles to it."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, quat, rotate, turn_between, unrotate
from airbearing.core.vector import Vec, cross, dot, unit, vec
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
            to_lab = compose(attitude_at(filter_, trail, reading.t_ns), quat(sensor.mount_quat))
            seen = unit(Vec(math.tan(reading.yaw_rad), 1.0, -math.tan(reading.roll_rad)))
            turn_rad = turn_between(seen, unrotate(to_lab, vec(sensor.source_lab)))
            # Each angle's gradient: how it changes with a small turn of the sensor.
            for slope in (
                Vec(seen.y, -seen.x, 0.0) / (seen.x**2 + seen.y**2),
                Vec(0.0, seen.z, -seen.y) / (seen.y**2 + seen.z**2),
            ):
                row = cross(slope, seen)
                observe(
                    observations[index],
                    reading.t_ns,
                    rotate(to_lab, row),
                    dot(row, turn_rad),
                    sensor.noise_rad,
                )


class InfraredAid(Aid):
    KERNEL = _observe
    SENSOR = {"mount_quat": 4, "source_lab": 3, "noise_rad": float}
