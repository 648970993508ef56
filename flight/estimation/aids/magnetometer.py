"""The bearing of the field's horizontal part. It depends on tilt too, by the tangent of the field's dip."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, quat, rotate, wrapped
from airbearing.core.vector import Vec, vec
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
            seen, field = rotate(to_lab, vec(reading.field_t)), vec(sensor.field_lab_t)
            level_t = math.hypot(field.x, field.y)
            residual_rad = wrapped(math.atan2(field.y, field.x) - math.atan2(seen.y, seen.x))
            by_tilt = -field.z / level_t**2
            sensitivity = Vec(field.x * by_tilt, field.y * by_tilt, 1.0)
            observe(observations[index], reading.t_ns, sensitivity, residual_rad, sensor.noise_t / level_t)


class MagnetometerAid(Aid):
    KERNEL = _observe
    SENSOR = {"mount_quat": 4, "field_lab_t": 3, "noise_t": float}
