"""A sensor of the tumbling target's attitude. Its error is a normal angle about a uniformly random axis."""

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import compose, quat, relative, turned
from airbearing.core.tables import Table
from airbearing.core.vector import put, unit
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models.target import TargetModel
from airbearing.sim_hw.noise import normal, normal_vec
from airbearing.sim_hw.world import Model, World

_KIND = "relative_attitude"


class RelativeAttitudeModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        devices, target, plant = world.rig.devices[_KIND], world.model(TargetModel).plant, world.plant
        sensors = world.sensors(devices, mount_quat=4, noise_rad=float)
        noise, readings = world.noise(_KIND, 4 * len(devices)), world.bus.readings[_KIND]
        world.after_step.append(
            bind(_sample, sensors, readings, plant.history, plant.clock, noise.pool, target.history)
        )


@kernel
def _sample(
    sensors: Records, readings: Records, history: Records, clock: Record, noise: Record, target: Records
) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            to_lab = compose(motion_at(history, clock, sensor.taken_ns).quat, quat(sensor.mount_quat))
            exact = relative(to_lab, motion_at(target, clock, sensor.taken_ns).quat)
            error_rad = unit(normal_vec(noise, sensor.noise_rad)) * normal(noise, sensor.noise_rad)
            put(reading.target_quat, turned(exact, error_rad))
            reading.t_ns, reading.valid = sensor.stamp_ns, True
