"""An infrared yaw and roll sensor with white noise. With the source out of range the reading is not valid."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, quat, unrotate
from airbearing.core.tables import Table
from airbearing.core.vector import clamp, vec
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models._sensor import attach
from airbearing.sim_hw.noise import normal
from airbearing.sim_hw.world import Model, World


class InfraredModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        attach(world, "infrared", _sample, 2, mount_quat=4, source_lab=3, noise_rad=float, range_rad=float)


@kernel
def _sample(sensors: Records, readings: Records, history: Records, clock: Record, noise: Record) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            to_lab = compose(motion_at(history, clock, sensor.taken_ns).quat, quat(sensor.mount_quat))
            source = unrotate(to_lab, vec(sensor.source_lab))
            yaw_rad = math.atan2(source.x, source.y) + normal(noise, sensor.noise_rad)
            roll_rad = math.atan2(-source.z, source.y) + normal(noise, sensor.noise_rad)
            reading.yaw_rad, reading.roll_rad = (
                clamp(yaw_rad, sensor.range_rad),
                clamp(roll_rad, sensor.range_rad),
            )
            reading.t_ns, reading.valid = sensor.stamp_ns, max(abs(yaw_rad), abs(roll_rad)) < sensor.range_rad
