"""The turn from the expected attitude to the measured one, about each of the sensor's axes."""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, conjugate, matrix_of, quat, to_rotvec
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
            expected = compose(attitude_at(filter_, trail, reading.t_ns), quat(sensor.mount_quat))
            residual_rad = to_rotvec(compose(conjugate(expected), quat(reading.quat)))
            axes_lab = matrix_of(conjugate(expected))
            for axis in range(3):
                observe(
                    observations[index],
                    reading.t_ns,
                    axes_lab[axis],
                    residual_rad[axis],
                    sensor.noise_rad[axis],
                )


class AttitudeAid(Aid):
    KERNEL = _observe
    SENSOR = {"mount_quat": 4, "noise_rad": 3}
