"""The attitude that printed markers give. Where two fit, it takes the one that the gyro bears out.

The two are compared by their χ²: that of the picture and the pivot, plus that of the turn from the expected
attitude.
"""

import math

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import Quat, compose, conjugate, quat, to_rotvec
from airbearing.core.vector import IDENTITY, Array, dot, inline, inverse, mat, norm
from airbearing.drivers.devices.marker_camera import MarkerCamera
from airbearing.flight.estimation._aid import Aid, Expected
from airbearing.flight.estimation._observation import observe

_WARM_UP_S = 2.0
_SLACK_RAD = math.radians(1.0)
"""A flipped pose is farther from the truth than its σ says."""


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    weights, from_lab = mat(reading.weights_lab), conjugate(expected.attitude)
    if weights.x.x == 0.0:  # It sees a target.
        return
    turn_rad = to_rotvec(compose(quat(reading.quat), from_lab))
    flipped = quat(reading.flipped_quat)
    if flipped != Quat(0.0, 0.0, 0.0, 0.0):
        other_rad = to_rotvec(compose(flipped, from_lab))
        information = inverse(expected.covariance + IDENTITY * _SLACK_RAD**2)
        if reading.flipped_cost + dot(other_rad, information @ other_rad) < dot(
            turn_rad, information @ turn_rad
        ):
            turn_rad = other_rad
    for axis in range(3):
        sigma_rad = 1.0 / norm(weights[axis])
        observe(observation, weights[axis] * sigma_rad, dot(weights[axis], turn_rad) * sigma_rad, sigma_rad)


class MarkerAid(Aid):
    FORMULA = _observe
    SENSOR = {"noise_rad": float}

    @staticmethod
    def sees_lab(device: MarkerCamera, attitude: Quat) -> Array:
        return np.eye(3)[: 3 * (device.sees != "target")]

    @staticmethod
    def noise_rad(device: MarkerCamera) -> float:
        """Roughly: a corner's, over the angle that the markers fill."""
        corners_m = np.vstack([marker.corners_m for marker in device.marker])
        range_m = math.dist(device.position_lab_m, device.position_m) + float(np.linalg.norm(corners_m[0]))
        return device.noise_rad * max(range_m / float(np.ptp(corners_m, axis=0).max()), 1.0)

    def warming_up(self) -> bool:
        """Starting before the first frame would make the estimate jump once armed."""
        aiding = [camera.sees != "target" for camera in self.context.rig.of(MarkerCamera)]
        seeing = self.context.readings[self.kind]["markers"][aiding].all()
        return bool(self.context.state["t_s"] < _WARM_UP_S and not seeing)
