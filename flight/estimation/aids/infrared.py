"""The direction of the infrared source, which gives the two turns at right angles to it."""

import math

from airbearing.core.records import Record
from airbearing.core.rotation import (
    Quat,
    compose,
    quat,
    rotate,
    turn_between,
    unrotate,
)
from airbearing.core.vector import (
    Array,
    Vec,
    cross,
    dot,
    inline,
    unit,
    vec,
)
from airbearing.drivers.devices.infrared import Infrared
from airbearing.flight.estimation._aid import Aid, Expected, across, in_radians
from airbearing.flight.estimation._observation import observe


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    to_lab = compose(expected.attitude, quat(sensor.mount_quat))
    seen = unit(Vec(math.tan(reading.yaw_rad), 1.0, -math.tan(reading.roll_rad)))
    turn_rad = turn_between(seen, unrotate(to_lab, vec(sensor.source_lab)))
    # Each angle's gradient: how it changes with a small turn of the sensor.
    for slope in (
        Vec(seen.y, -seen.x, 0.0) / (seen.x**2 + seen.y**2),
        Vec(0.0, seen.z, -seen.y) / (seen.y**2 + seen.z**2),
    ):
        row = cross(slope, seen)
        observe(observation, rotate(to_lab, row), dot(row, turn_rad), sensor.noise_rad)


class InfraredAid(Aid):
    FORMULA = _observe
    SENSOR = {"mount_quat": 4, "source_lab": 3, "noise_rad": float}
    MISTAKES = {"it gives degrees for radians": in_radians("yaw_rad", "roll_rad")}

    @staticmethod
    def sees_lab(device: Infrared, attitude: Quat) -> Array:
        return across(device.source_lab)
