"""The direction of a tracker's star, which gives the two turns at right angles to it."""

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
    dot,
    inline,
    vec,
)
from airbearing.drivers.devices.gimballed_tracker import GimballedTracker, gimbal_slopes, line_of_sight
from airbearing.flight.estimation._aid import Aid, Expected, across, in_radians
from airbearing.flight.estimation._observation import observe


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    to_lab = compose(expected.attitude, quat(sensor.mount_quat))
    seen = line_of_sight(reading.inner_rad, reading.outer_rad)
    turn_rad = turn_between(seen, unrotate(to_lab, vec(sensor.star_lab)))
    for row in gimbal_slopes(reading.inner_rad, reading.outer_rad):
        observe(observation, rotate(to_lab, row), dot(row, turn_rad), sensor.noise_rad)


class GimballedTrackerAid(Aid):
    FORMULA = _observe
    SENSOR = {"mount_quat": 4, "star_lab": 3, "noise_rad": float}
    MISTAKES = {"it gives degrees for radians": in_radians("inner_rad", "outer_rad")}

    @staticmethod
    def sees_lab(device: GimballedTracker, attitude: Quat) -> Array:
        return across(device.star_lab)
