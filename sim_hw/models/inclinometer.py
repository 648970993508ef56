"""An inclinometer with white noise. Beyond its range the reading is not valid."""

import math

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import rotate
from airbearing.core.tables import Table
from airbearing.core.vector import clamp, vec
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models._sensor import attach
from airbearing.sim_hw.noise import normal
from airbearing.sim_hw.world import Model, World


class InclinometerModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        attach(world, "inclinometer", _sample, 1, axis=3, noise_rad=float, range_rad=float)


@kernel
def _sample(sensors: Records, readings: Records, history: Records, clock: Record, noise: Record) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            axis_lab = rotate(motion_at(history, clock, sensor.taken_ns).quat, vec(sensor.axis))
            angle_rad = math.asin(clamp(axis_lab.z, 1.0)) + normal(noise, sensor.noise_rad)
            reading.angle_rad = clamp(angle_rad, sensor.range_rad)
            reading.t_ns, reading.valid = sensor.stamp_ns, abs(angle_rad) < sensor.range_rad
