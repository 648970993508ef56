"""A rate gyro: ω_m = (1 + E) ω + b + n. The bias b walks; E holds scale errors and misalignments.

It counts angle in whole steps, and the rate carries the same noise and rounding as the count.
What lies beyond its range is lost from both.
"""

import math
from typing import Any

import numpy as np

from airbearing.core.kernels import kernel
from airbearing.core.records import Record, Records, layout
from airbearing.core.rotation import Quat, matrix_of
from airbearing.core.tables import Table
from airbearing.core.vector import Vec, clamp, inline, mat, put, vec
from airbearing.drivers.devices.gyro import Gyro
from airbearing.sim_hw.history import due, motion_at
from airbearing.sim_hw.models._sensor import attach
from airbearing.sim_hw.noise import normal_vec
from airbearing.sim_hw.world import Model, World

_STATE: dict[str, Any] = {"gain": (3, 3), "bias_rad_s": 3, "drift_rad": 3, "rounding_rad": 3, "last_ns": int}


class GyroModel(Model):
    def __init__(self, world: World, settings: Table) -> None:
        gyros = world.rig.of(Gyro)
        sensors = attach(
            world,
            "gyro",
            _sample,
            6,
            noise_rad_rts=float,
            bias_walk_rad_s_rts=float,
            step_rad=float,
            range_rad_s=float,
            **_STATE,
        )
        draw = world.noise("gyro calibration", 0).generator.standard_normal
        for sensor, gyro in zip(sensors, gyros, strict=True):
            spread = np.where(np.eye(3), gyro.scale_error, gyro.misalignment_rad)
            sensor["gain"] = (np.eye(3) + spread * draw((3, 3))) @ np.transpose(
                matrix_of(Quat(*gyro.mount_quat))
            )
            sensor["bias_rad_s"] += gyro.bias_sigma_rad_s * draw(3)
            sensor["last_ns"] = (-sensor["delay_ns"] // sensor["period_ns"] - 1) * sensor["period_ns"]
        shown = world.frame.records("/truth/gyro", layout(bias_rad_s=3), [g.name for g in gyros], sparse=True)
        shown_bias, bias = shown["bias_rad_s"], sensors["bias_rad_s"]
        world.before_log.append(lambda: np.copyto(shown_bias, bias))


@inline
def _rounding(angle_rad: float, step_rad: float) -> float:
    return math.floor(angle_rad / step_rad + 0.5) * step_rad - angle_rad if step_rad > 0.0 else 0.0


@kernel
def _sample(sensors: Records, readings: Records, history: Records, clock: Record, noise: Record) -> None:
    for index in range(len(sensors)):
        sensor, reading = sensors[index], readings[index]
        if due(sensor, clock):
            motion, gain = motion_at(history, clock, sensor.taken_ns), mat(sensor.gain)
            step_s = (sensor.taken_ns - sensor.last_ns) * 1e-9
            bias = vec(sensor.bias_rad_s) + normal_vec(noise, sensor.bias_walk_rad_s_rts * math.sqrt(step_s))
            error_rad = bias * step_s + normal_vec(noise, sensor.noise_rad_rts * math.sqrt(step_s))
            drift_rad = vec(sensor.drift_rad) + error_rad
            angle, quantum = gain @ motion.angle_rad + drift_rad, sensor.step_rad
            rounding = Vec(
                _rounding(angle.x, quantum), _rounding(angle.y, quantum), _rounding(angle.z, quantum)
            )
            rate_error = (error_rad + rounding - vec(sensor.rounding_rad)) / step_s
            rate, most = gain @ motion.inertial_rate_rad_s + rate_error, sensor.range_rad_s
            within = Vec(clamp(rate.x, most), clamp(rate.y, most), clamp(rate.z, most))
            lost_rad = (rate - within) * step_s
            put(reading.rate_rad_s, within)
            put(reading.angle_rad, angle + rounding - lost_rad)
            put(sensor.bias_rad_s, bias)
            put(sensor.drift_rad, drift_rad - lost_rad)
            put(sensor.rounding_rad, rounding)
            reading.t_ns, reading.valid, sensor.last_ns = sensor.stamp_ns, True, sensor.taken_ns
