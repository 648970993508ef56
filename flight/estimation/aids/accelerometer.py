"""The direction of gravity, which gives the two tilts.

Away from the pivot the sensor also feels the body's turning. The centripetal part is taken off; the part from
angular acceleration counts as noise, since the gyro's noise would swamp an estimate of it.
"""

import math

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import (
    Quat,
    quat,
    rotate,
    turn_between,
    unrotate,
)
from airbearing.core.vector import (
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    Array,
    Vec,
    cross,
    dot,
    inline,
    norm,
    put,
    unit,
    vec,
)
from airbearing.drivers.devices.accelerometer import Accelerometer
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.estimation._aid import Aid, Expected
from airbearing.flight.estimation._observation import capped, observe

_STANDARD_GRAVITY_M_S2 = 9.80665
_QUICK_S, _JOSTLE_S, _USUAL_S = 0.05, 0.5, 20.0
_WILD_G = 20.0
_UNSTATED_ARM_M = 0.2
_LASTING_RAD, _CALIBRATION_RAD = 0.005, math.radians(1)
"""What a carried sensor's own bias and scale errors come to as it is turned: as a rule, and at worst."""
_LEFT_BY_SMOOTHING = 0.007
"""The share of a carried sensor's own acceleration that is still in the smoothed force."""


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    arm_m, rate = vec(sensor.position_m), expected.rate_rad_s
    force = rotate(
        quat(sensor.mount_quat), capped(vec(reading.specific_force_m_s2), _WILD_G * sensor.gravity_m_s2)
    )
    force_lab = rotate(expected.attitude, force - cross(rate, cross(rate, arm_m)))
    step_s = 0.0 if expected.afresh else (reading.t_ns - sensor.t_ns) * 1e-9
    swing_m_s2 = norm(cross(rate - vec(sensor.rate_rad_s), arm_m)) / step_s if step_s > 0.0 else 0.0
    sensor.t_ns = reading.t_ns
    put(sensor.rate_rad_s, rate)
    if sensor.smoothing_s > 0.0:
        sensor.count = 1 if expected.afresh else sensor.count + 1
        observation.smoothing_share = max(1.0 / sensor.count, step_s / (0.5 * sensor.smoothing_s + step_s))
        smoothed = _smoothed(sensor, unrotate(expected.gyro_frame, force_lab), observation.smoothing_share)
        force_lab = rotate(expected.gyro_frame, smoothed)
        for stage, smoothed_m_s2 in enumerate((vec(sensor.once_m_s2), smoothed)):
            put(
                observation.smoothed_lab_g[stage],
                rotate(expected.gyro_frame, smoothed_m_s2) / sensor.gravity_m_s2,
            )
        shaken_m_s2 = math.sqrt(max(0.0, sensor.shaking_m2_s4 - 4.0 * sensor.noise_m_s2**2))
        left_rad = math.hypot(_LEFT_BY_SMOOTHING * shaken_m_s2 / sensor.gravity_m_s2, _LASTING_RAD)
        observation.wander_rad = left_rad + _CALIBRATION_RAD
        observation.wander_variance = left_rad**2 / observation.smoothing_share
    else:
        observation.wander_rad = (
            _jostled_m_s2(sensor, norm(force_lab), rate, step_s, observation) / sensor.gravity_m_s2
        )
        observation.wander_variance = observation.wander_rad**2 * _JOSTLE_S / observation.period_s
    turn_lab_rad = turn_between(unit(force_lab), Z_AXIS)
    sigma_rad = (sensor.noise_m_s2 + 3.0 * swing_m_s2) / sensor.gravity_m_s2
    observe(observation, X_AXIS, turn_lab_rad.x, sigma_rad)
    observe(observation, Y_AXIS, turn_lab_rad.y, sigma_rad)


@inline
def _jostled_m_s2(
    sensor: Record, force_m_s2: float, rate_rad_s: Vec, step_s: float, observation: Record
) -> float:
    """The acceleration that it may have felt lately, by the force's size and by an arm that the rig omits."""
    sensor.count = sensor.count + 1 if step_s > 0.0 else 1
    quick, usual = (
        max(1.0 / sensor.count, step_s / (_QUICK_S + step_s)),
        max(1.0 / sensor.count, step_s / (_USUAL_S + step_s)),
    )
    sensor.quick_m_s2 += (force_m_s2 - sensor.quick_m_s2) * quick
    sensor.usual_m_s2 += (force_m_s2 - sensor.usual_m_s2) * usual
    noise_m_s2 = max(sensor.noise_m_s2, math.sqrt(observation.learnt_variance[0]) * sensor.gravity_m_s2)
    # A sideways acceleration hardly changes the size, so what shows is taken several times over.
    by_size_m_s2 = 4.0 * (abs(sensor.quick_m_s2 - sensor.usual_m_s2) - 4.0 * math.sqrt(quick) * noise_m_s2)
    by_arm_m_s2 = _UNSTATED_ARM_M * dot(rate_rad_s, rate_rad_s) - 2.0 * noise_m_s2
    sensor.jostled_m_s2 = max(
        by_size_m_s2, by_arm_m_s2, sensor.jostled_m_s2 * _JOSTLE_S / (_JOSTLE_S + step_s)
    )
    return float(sensor.jostled_m_s2)


@inline
def _smoothed(sensor: Record, force_m_s2: Vec, share: float) -> Vec:
    """Two low-pass stages, and the mean square of what they take out."""
    put(sensor.once_m_s2, vec(sensor.once_m_s2) * (1.0 - share) + force_m_s2 * share)
    put(sensor.twice_m_s2, vec(sensor.twice_m_s2) * (1.0 - share) + vec(sensor.once_m_s2) * share)
    sensor.shaking_m2_s4 += share * (norm(force_m_s2 - vec(sensor.twice_m_s2)) ** 2 - sensor.shaking_m2_s4)
    return vec(sensor.twice_m_s2)


def _negated(reading: Record) -> None:
    reading["specific_force_m_s2"] *= -1


def _z_up(reading: Record) -> None:
    x, y, z = reading["specific_force_m_s2"]
    reading["specific_force_m_s2"] = x, -z, y


class AccelerometerAid(Aid):
    FORMULA = _observe
    SENSOR = {
        "mount_quat": 4,
        "position_m": 3,
        "noise_m_s2": float,
        "smoothing_s": float,
        "gravity_m_s2": float,
        "t_ns": int,
        "rate_rad_s": 3,
        "count": int,
        "once_m_s2": 3,
        "twice_m_s2": 3,
        "shaking_m2_s4": float,
        "quick_m_s2": float,
        "usual_m_s2": float,
        "jostled_m_s2": float,
    }
    FEELS_GRAVITY = True
    MISTAKES = {
        "it has z down, or gives gravity and not the force that holds it up": _negated,
        "it has y up": _z_up,
    }

    def __init__(self, context: Context, kind: str) -> None:
        if context.rig.lab.gravity_m_s2 == 0:
            raise UnsuitableError("an accelerometer gives no attitude in a lab without gravity")
        super().__init__(context, kind)
        self.sensors["gravity_m_s2"] = context.rig.lab.gravity_m_s2

    @staticmethod
    def sees_lab(device: Accelerometer, attitude: Quat) -> Array:
        return np.eye(3)[:2]

    @staticmethod
    def noise_rad(device: Accelerometer) -> float:
        return device.noise_m_s2 / _STANDARD_GRAVITY_M_S2
