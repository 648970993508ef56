"""A gimballed star tracker with white noise. It is blind while its star is beyond a gimbal's range."""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, quat, unrotate, wrapped
from airbearing.core.tables import Table
from airbearing.core.vector import clamp, vec
from airbearing.drivers.devices.gimballed_tracker import gimbal_angles
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models._sensor import attach
from airbearing.sim_hw.noise import normal
from airbearing.sim_hw.world import Model, World


class GimballedTrackerModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        angles = dict.fromkeys(("noise_rad", "inner_range_rad", "outer_range_rad"), float)
        attach(world, "gimballed_tracker", _sample, 2, mount_quat=4, star_lab=3, **angles)


@kernel
def _sample(sensors: Records, readings: Records, history: Records, clock: Record, noise: Record) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            to_lab = compose(motion_at(history, clock, sensor.taken_ns).quat, quat(sensor.mount_quat))
            inner_rad, outer_rad = gimbal_angles(unrotate(to_lab, vec(sensor.star_lab)))
            reading.t_ns = sensor.stamp_ns
            reading.valid = (
                abs(inner_rad) <= sensor.inner_range_rad and abs(outer_rad) <= sensor.outer_range_rad
            )
            reading.inner_rad = clamp(inner_rad, sensor.inner_range_rad) + normal(noise, sensor.noise_rad)
            reading.outer_rad = wrapped(
                clamp(outer_rad, sensor.outer_range_rad) + normal(noise, sensor.noise_rad)
            )
