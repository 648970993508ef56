"""The turn from the expected attitude to the measured one, about each of the sensor's axes."""

import math
from collections.abc import Callable

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import (
    Quat,
    compose,
    conjugate,
    from_rotvec,
    matrix_of,
    quat,
    to_rotvec,
)
from airbearing.core.vector import (
    X_AXIS,
    Array,
    inline,
    put,
)
from airbearing.drivers.devices.attitude_sensor import AttitudeSensor
from airbearing.flight.estimation._aid import Aid, Expected
from airbearing.flight.estimation._observation import observe

_Y_UP = from_rotvec(X_AXIS * (math.pi / 2))


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    from_lab = conjugate(compose(expected.attitude, quat(sensor.mount_quat)))
    residual_rad, axes_lab = to_rotvec(compose(from_lab, quat(reading.quat))), matrix_of(from_lab)
    for axis in range(3):
        observe(observation, axes_lab[axis], residual_rad[axis], sensor.noise_rad[axis])


def _undoing(change: Callable[[Quat], Quat]) -> Callable[[Record], None]:
    return lambda reading: put(reading["quat"], change(quat(reading["quat"])))


class AttitudeAid(Aid):
    FORMULA = _observe
    SENSOR = {"mount_quat": 4, "noise_rad": 3}
    MISTAKES = {
        "its quaternion has the scalar first": _undoing(lambda q: Quat(q.y, q.z, q.w, q.x)),
        "its lab has y up": _undoing(lambda q: compose(_Y_UP, q)),
        "its lab and body have y up": _undoing(lambda q: compose(_Y_UP, compose(q, conjugate(_Y_UP)))),
        "it gives the inverse rotation, lab to body": _undoing(conjugate),
        "it is mounted upside down": _undoing(lambda q: compose(q, Quat(1.0, 0.0, 0.0, 0.0))),
    }

    @staticmethod
    def sees_lab(device: AttitudeSensor, attitude: Quat) -> Array:
        return np.eye(3)
