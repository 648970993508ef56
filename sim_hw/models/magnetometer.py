"""A magnetometer in a uniform field, with hard and soft iron and white noise."""

from airbearing.core.kernels import kernel
from airbearing.core.records import Field, Record, Records
from airbearing.core.rotation import compose, quat, unrotate
from airbearing.core.tables import Table
from airbearing.core.vector import mat, put, vec
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models._sensor import attach
from airbearing.sim_hw.noise import normal_vec
from airbearing.sim_hw.world import Model, World


class MagnetometerModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        iron: dict[str, Field] = {"hard_iron_t": 3, "soft_iron": (3, 3)}
        attach(world, "magnetometer", _sample, 3, mount_quat=4, field_lab_t=3, noise_t=float, **iron)


@kernel
def _sample(sensors: Records, readings: Records, history: Records, clock: Record, noise: Record) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            to_lab = compose(motion_at(history, clock, sensor.taken_ns).quat, quat(sensor.mount_quat))
            field_t = mat(sensor.soft_iron) @ unrotate(to_lab, vec(sensor.field_lab_t)) + vec(
                sensor.hard_iron_t
            )
            put(reading.field_t, field_t + normal_vec(noise, sensor.noise_t))
            reading.t_ns, reading.valid = sensor.stamp_ns, True
