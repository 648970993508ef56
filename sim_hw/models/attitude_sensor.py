"""A star tracker or motion-capture system, with independent noise about each of its axes."""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, quat, turned
from airbearing.core.tables import Table
from airbearing.core.vector import Vec, put
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models._sensor import attach
from airbearing.sim_hw.noise import normal
from airbearing.sim_hw.world import Model, World


class AttitudeSensorModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        attach(world, "attitude_sensor", _sample, 3, mount_quat=4, noise_rad=3)


@kernel
def _sample(sensors: Records, readings: Records, history: Records, clock: Record, noise: Record) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            exact = compose(motion_at(history, clock, sensor.taken_ns).quat, quat(sensor.mount_quat))
            sigma = sensor.noise_rad
            error_rad = Vec(normal(noise, sigma[0]), normal(noise, sigma[1]), normal(noise, sigma[2]))
            put(reading.quat, turned(exact, error_rad))
            reading.t_ns, reading.valid = sensor.stamp_ns, True
