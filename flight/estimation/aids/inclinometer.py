"""The elevation of one body axis, which a turn about the horizontal at right angles to it changes."""

import math

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import (
    Quat,
    rotate,
)
from airbearing.core.vector import (
    Z_AXIS,
    Array,
    Vec,
    clamp,
    cross,
    inline,
    unit,
    vec,
)
from airbearing.drivers.devices.inclinometer import Inclinometer
from airbearing.flight.estimation._aid import Aid, Expected, in_radians
from airbearing.flight.estimation._observation import observe


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    axis_lab = rotate(expected.attitude, vec(sensor.axis))
    residual_rad = reading.angle_rad - math.asin(clamp(axis_lab.z, 1.0))
    observe(observation, unit(cross(axis_lab, Z_AXIS)), residual_rad, sensor.noise_rad)


class InclinometerAid(Aid):
    FORMULA = _observe
    SENSOR = {"axis": 3, "noise_rad": float}
    FEELS_GRAVITY = True
    MISTAKES = {"it gives degrees for radians": in_radians("angle_rad")}

    @staticmethod
    def sees_lab(device: Inclinometer, attitude: Quat) -> Array:
        return np.array([unit(cross(rotate(attitude, Vec(*device.axis)), Z_AXIS))])
