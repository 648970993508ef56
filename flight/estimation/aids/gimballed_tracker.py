"""The direction of a tracker's star, which gives the two turns at right angles to it."""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, quat, rotate, turn_between, unrotate
from airbearing.core.vector import dot, vec
from airbearing.drivers.devices.gimballed_tracker import gimbal_slopes, line_of_sight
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
            seen = line_of_sight(reading.inner_rad, reading.outer_rad)
            turn_rad = turn_between(seen, unrotate(to_lab, vec(sensor.star_lab)))
            for row in gimbal_slopes(reading.inner_rad, reading.outer_rad):
                residual_rad = dot(row, turn_rad)
                observe(
                    observations[index], reading.t_ns, rotate(to_lab, row), residual_rad, sensor.noise_rad
                )


class GimballedTrackerAid(Aid):
    KERNEL = _observe
    SENSOR = {"mount_quat": 4, "star_lab": 3, "noise_rad": float}
