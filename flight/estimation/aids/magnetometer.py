"""The bearing of the field's level part, which gives heading. Its dip and strength say how far to trust it.

Iron nearby bends the field as much sideways, where it cannot be told from a turn, as up and along, where it
can. So what dip and strength stray from their usual values counts as a lasting error of the bearing.
"""

import math

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import Quat, compose, quat, rotate, unrotate, wrapped
from airbearing.core.vector import Z_AXIS, Array, Vec, dot, inline, inverse, mat, norm, put, unit, vec
from airbearing.drivers.devices.magnetometer import Magnetometer
from airbearing.flight.estimation._aid import Aid, Expected
from airbearing.flight.estimation._observation import capped, observe

_SCREENED = 0.1
"""Of the field's strength. A reading that strays further is rejected."""
_QUICK_S, _FIRST_S, _RECENT_S, _USUAL_S = 0.1, 1.0, 2.0, 600.0
_WILD = 10.0
_WANDER_S = 0.1
_IRON_S, _LEFT_S = 5.0, 0.5
_TURNED_FAR = 0.85
"""The length of the recent mean of north, in the sensor's axes, below which the body has turned far."""


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    field_t = inverse(mat(sensor.soft_iron)) @ (vec(reading.field_t) - vec(sensor.hard_iron_t))
    field_t = capped(field_t, _WILD * norm(vec(sensor.field_lab_t)))
    to_lab, lab = compose(expected.attitude, quat(sensor.mount_quat)), vec(sensor.field_lab_t)
    north, step_s = unit(Vec(lab.x, lab.y, 0.0)), max(1e-4, (reading.t_ns - sensor.t_ns) * 1e-9)
    sensor.t_ns, sensor.count = reading.t_ns, 1 if expected.afresh else sensor.count + 1
    seen = rotate(to_lab, field_t)
    stray_t, usual_t = _stray_t(sensor, _upright(seen, north), step_s), vec(sensor.usual_t)
    left_t = _learn_iron(sensor, field_t, to_lab, north, step_s)
    if 2.0 * left_t < stray_t:
        seen, stray_t = rotate(to_lab, field_t - vec(sensor.iron_t)), left_t
    level_t = max(dot(usual_t, north), 0.01 * norm(lab))
    observation.screened = stray_t > _SCREENED * norm(usual_t)
    observation.wander_rad = stray_t / level_t
    observation.wander_variance = observation.wander_rad**2 * max(1.0, 2.0 * _WANDER_S / step_s)
    bearing_rad = wrapped(math.atan2(north.y, north.x) - math.atan2(seen.y, seen.x))
    by_turn = Z_AXIS - north * (usual_t.z / level_t)
    observe(observation, by_turn, bearing_rad, sensor.noise_t / math.hypot(lab.x, lab.y))


@inline
def _upright(field_lab_t: Vec, north: Vec) -> Vec:
    """With no error of heading, so that only strength and dip are left."""
    return north * math.hypot(field_lab_t.x, field_lab_t.y) + Z_AXIS * field_lab_t.z


@inline
def _learn_iron(sensor: Record, field_t: Vec, to_lab: Quat, north: Vec, step_s: float) -> float:
    """Follows the part of the field that turns with the body, and returns what strays without it.

    That is infinite unless the body has lately turned far, since at rest any error would pass for iron.
    """
    share, usual_t = max(1.0 / sensor.count, step_s / (_IRON_S + step_s)), vec(sensor.usual_t)
    put(sensor.iron_t, vec(sensor.iron_t) * (1.0 - share) + (field_t - unrotate(to_lab, usual_t)) * share)
    put(sensor.mean_north, vec(sensor.mean_north) * (1.0 - share) + unrotate(to_lab, north) * share)
    left_t = norm(_upright(rotate(to_lab, field_t - vec(sensor.iron_t)), north) - usual_t)
    sensor.left_t2 += (left_t**2 - sensor.left_t2) * step_s / (_LEFT_S + step_s)
    return math.sqrt(sensor.left_t2) if norm(vec(sensor.mean_north)) < _TURNED_FAR else math.inf


@inline
def _stray_t(sensor: Record, upright_t: Vec, step_s: float) -> float:
    """How far the field, turned to north, is from both its usual self and the rig's, beyond its noise."""
    mean = 1.0 / sensor.count
    quick = max(mean, step_s / (_QUICK_S + step_s))
    usual = mean if sensor.count == 1 or sensor.count * step_s < _FIRST_S else step_s / (_USUAL_S + step_s)
    quick_t = vec(sensor.quick_t) * (1.0 - quick) + upright_t * quick
    put(sensor.quick_t, quick_t)
    put(sensor.usual_t, vec(sensor.usual_t) * (1.0 - usual) + upright_t * usual)
    stray_t2 = min(norm(quick_t - vec(sensor.usual_t)), norm(quick_t - vec(sensor.field_lab_t))) ** 2
    sensor.recent_t2 += (stray_t2 - sensor.recent_t2) * max(mean, step_s / (_RECENT_S + step_s))
    noise_t2 = quick * sensor.noise_t**2
    return math.sqrt(max(0.0, stray_t2 - 10.0 * noise_t2, sensor.recent_t2 - 3.0 * noise_t2))


class MagnetometerAid(Aid):
    FORMULA = _observe
    SENSOR = {
        "mount_quat": 4,
        "field_lab_t": 3,
        "noise_t": float,
        "hard_iron_t": 3,
        "soft_iron": (3, 3),
        "t_ns": int,
        "count": int,
        "iron_t": 3,
        "mean_north": 3,
        "left_t2": float,
        "quick_t": 3,
        "usual_t": 3,
        "recent_t2": float,
    }
    HEADING_ONLY = True

    @staticmethod
    def sees_lab(device: Magnetometer, attitude: Quat) -> Array:
        return np.eye(3)[2:]

    @staticmethod
    def noise_rad(device: Magnetometer) -> float:
        return device.noise_t / math.hypot(*device.field_lab_t[:2])
