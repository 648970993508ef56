"""An accelerometer at r from the pivot: f = Rᵀ g z + ω̇ × r + ω × (ω × r), with white noise."""

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records
from airbearing.core.rotation import quat, unrotate
from airbearing.core.tables import Table
from airbearing.core.vector import Z_AXIS, cross, put, vec
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models._sensor import attach
from airbearing.sim_hw.noise import normal_vec
from airbearing.sim_hw.world import Model, World


class AccelerometerModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        sensors = attach(
            world,
            "accelerometer",
            _sample,
            3,
            mount_quat=4,
            position_m=3,
            noise_m_s2=float,
            gravity_m_s2=float,
        )
        sensors["gravity_m_s2"] = world.rig.lab.gravity_m_s2


@kernel
def _sample(sensors: Records, readings: Records, history: Records, clock: Record, noise: Record) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            motion, arm_m = motion_at(history, clock, sensor.taken_ns), vec(sensor.position_m)
            rate = motion.inertial_rate_rad_s
            swing = cross(motion.acceleration_rad_s2, arm_m) + cross(rate, cross(rate, arm_m))
            force = unrotate(
                quat(sensor.mount_quat), unrotate(motion.quat, Z_AXIS) * sensor.gravity_m_s2 + swing
            )
            put(reading.specific_force_m_s2, force + normal_vec(noise, sensor.noise_m_s2))
            reading.t_ns, reading.valid = sensor.stamp_ns, True
