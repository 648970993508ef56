"""Beacons at known places in the lab, as a camera away from the pivot sees them.

A landmark is at a known distance from the pivot however the body turns. So the ray of a spot, from the camera
at c along s, meets it at c + ρs, where |c + ρs| is that distance. That gives the landmark's direction from
the pivot in body axes, with no parallax left, and from there on it is a star to a star tracker.

Spots carry no names. They take those of the landmarks that the estimate puts near them. If that explains too
few, every pair of spots is tried as every pair of landmarks that are the same angle apart.
"""

import math

import numpy as np

from airbearing.core.records import Record
from airbearing.core.rotation import (
    Quat,
    angle_of,
    compose,
    from_rotvec,
    quat,
    relative,
    rotate,
    to_rotvec,
    turn_between,
)
from airbearing.core.vector import (
    IDENTITY,
    ZERO,
    Array,
    Mat,
    Vec,
    cross,
    dot,
    inline,
    inverse,
    norm,
    outer,
    unit,
    vec,
)
from airbearing.drivers.devices.camera import MAX_LANDMARKS, Camera
from airbearing.flight.context import Context
from airbearing.flight.estimation._aid import Aid, Expected, across
from airbearing.flight.estimation._observation import observe

_NEAR_RAD = math.radians(1.0)
_SURE_RAD = math.radians(3.0)
"""With a larger 1σ of attitude, nearness names nothing."""
_GATE_SIGMAS = 5.0
_NO_TURN = Quat(0.0, 0.0, 0.0, 1.0)
_WARM_UP_S = 2.0


@inline
def _landmark(sensor: Record, index: int) -> Vec:
    places_m = sensor.places_lab_m
    return Vec(places_m[index, 0], places_m[index, 1], places_m[index, 2])


@inline
def _from_pivot(sensor: Record, reading: Record, spot: int, landmark: int, attitude: Quat) -> Vec:
    """The lab direction in which `attitude` puts a spot, if it is this landmark."""
    tangents = Vec(1.0, math.tan(reading.spot_rad[spot, 0]), math.tan(reading.spot_rad[spot, 1]))
    ray, camera_m = rotate(quat(sensor.mount_quat), unit(tangents)), vec(sensor.position_m)
    place_m, along_m = _landmark(sensor, landmark), dot(camera_m, ray)
    range_m = math.sqrt(along_m**2 + dot(place_m, place_m) - dot(camera_m, camera_m)) - along_m
    return rotate(attitude, unit(camera_m + ray * range_m))


@inline
def _match(sensor: Record, reading: Record, attitude: Quat, gate_rad: float) -> tuple[int, Mat, Vec]:
    """How many spots lie near a landmark, and the normal equations for the turn that brings them onto it."""
    count, normal, weighted, taken = 0, IDENTITY * 0.0, ZERO, 0
    for spot in range(reading.spots):
        nearest, least_rad, turn_rad = -1, gate_rad, ZERO
        for landmark in range(sensor.landmarks):
            seen = _from_pivot(sensor, reading, spot, landmark, attitude)
            miss_rad = turn_between(seen, unit(_landmark(sensor, landmark)))
            if norm(miss_rad) < least_rad and not taken >> landmark & 1:
                nearest, least_rad, turn_rad = landmark, norm(miss_rad), miss_rad
        if nearest >= 0:
            towards = unit(_landmark(sensor, nearest))
            count, taken = count + 1, taken | 1 << nearest
            normal, weighted = normal + IDENTITY - outer(towards, towards), weighted + turn_rad
    return count, normal, weighted


@inline
def _aligning(first: Vec, second: Vec, to_first: Vec, to_second: Vec) -> Quat:
    """Turns one direction onto its goal, and about it, the other as near as it will go."""
    swing = from_rotvec(turn_between(first, to_first))
    plane, to_plane = cross(to_first, rotate(swing, second)), cross(to_first, to_second)
    twist_rad = math.atan2(dot(cross(plane, to_plane), to_first), dot(plane, to_plane))
    return compose(from_rotvec(to_first * twist_rad), swing)


@inline
def _recognise(
    sensor: Record, reading: Record, attitude: Quat, covariance: Mat, to_beat: int
) -> tuple[bool, Quat]:
    """The one turn that explains the most spots. Two are enough only if the filter allows for the turn."""
    information = inverse(covariance + IDENTITY * _NEAR_RAD**2)
    best, most, rivalled = _NO_TURN, to_beat, True
    for spots in range(reading.spots**2):
        one, other = spots // reading.spots, spots % reading.spots
        for pair in range(sensor.landmarks**2 if one < other else 0):
            a, b = pair // sensor.landmarks, pair % sensor.landmarks
            first, second = (
                _from_pivot(sensor, reading, one, a, attitude),
                _from_pivot(sensor, reading, other, b, attitude),
            )
            to_first, to_second = unit(_landmark(sensor, a)), unit(_landmark(sensor, b))
            if a == b or abs(norm(first - second) - norm(to_first - to_second)) > sensor.tolerance_rad:
                continue
            turn = _aligning(first, second, to_first, to_second)
            count = _match(sensor, reading, compose(turn, attitude), 2.0 * sensor.tolerance_rad)[0]
            turn_rad = to_rotvec(turn)
            if count < 3 and dot(turn_rad, information @ turn_rad) > _GATE_SIGMAS**2:
                continue
            if count > most:
                best, most, rivalled = turn, count, False
            elif count == most and angle_of(relative(best, turn)) > _SURE_RAD:
                rivalled = True
    return not rivalled, best


@inline
def _observe(sensor: Record, reading: Record, expected: Expected, observation: Record) -> None:
    if sensor.landmarks == 0:
        return
    attitude, covariance = expected.attitude, expected.covariance
    sigma_rad = math.sqrt(covariance.x.x + covariance.y.y + covariance.z.z)
    gate_rad = _NEAR_RAD + _GATE_SIGMAS * sigma_rad
    if sigma_rad > _SURE_RAD:
        gate_rad = math.pi if sensor.landmarks == 1 and reading.spots == 1 else 0.0
    count, normal, weighted = _match(sensor, reading, attitude, gate_rad)
    if count < min(reading.spots, 2):
        found, turn = _recognise(sensor, reading, attitude, covariance, count)
        if found:
            count, normal, weighted = _match(sensor, reading, compose(turn, attitude), _NEAR_RAD)
            weighted = weighted + normal @ to_rotvec(turn)
    # Cholesky's factor of the normal equations says the same as all the spots, in at most three rows.
    for _ in range(min(2 * count, 3)):
        axis = 0 if normal.x.x >= max(normal.y.y, normal.z.z) else 1 if normal.y.y >= normal.z.z else 2
        scale = 1.0 / math.sqrt(normal[axis][axis])
        row, residual_rad = normal[axis] * scale, weighted[axis] * scale
        observe(observation, row, residual_rad, sensor.noise_rad)
        normal, weighted = normal - outer(row, row), weighted - row * residual_rad


class CameraAid(Aid):
    FORMULA = _observe
    SENSOR = {
        "mount_quat": 4,
        "position_m": 3,
        "noise_rad": float,
        "tolerance_rad": float,
        "landmarks": int,
        "places_lab_m": (MAX_LANDMARKS, 3),
    }

    def __init__(self, context: Context, kind: str) -> None:
        super().__init__(context, kind)
        for camera, sensor in zip(context.rig.of(Camera), self.sensors, strict=True):
            sensor["landmarks"], sensor["tolerance_rad"] = len(camera.landmarks_lab_m), 10 * camera.noise_rad
            sensor["places_lab_m"][: sensor["landmarks"]] = np.reshape(camera.landmarks_lab_m, (-1, 3))

    @staticmethod
    def sees_lab(device: Camera, attitude: Quat) -> Array:
        places_m = device.landmarks_lab_m
        return across(unit(Vec(*places_m[0]))) if len(places_m) == 1 else np.eye(3)[: 3 * bool(places_m)]

    def warming_up(self) -> bool:
        """A lock takes a few frames. Starting before it would make the estimate jump once armed."""
        readings = self.context.readings[Camera.KIND][self.sensors["landmarks"] > 0]
        return bool(self.context.state["t_s"] < _WARM_UP_S and not readings["spots"].all())
