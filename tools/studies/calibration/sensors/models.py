"""What each kind of sensor would read, given how it is turned in the lab."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.core.vector import Array
from airbearing.tools.studies.calibration.recording import Recording, Samples
from airbearing.tools.studies.calibration.sensors.track import SYMMETRIC, Motion, Track

Values = Mapping[str, Array]
UP = np.array([0.0, 0.0, 1.0])
_MOST_READINGS = 8000
_NAMING_RAD = math.radians(5)


class Unknown(NamedTuple):
    """Some numbers to fit, as changes from the rig's."""

    sigma: Array
    """What is assumed of each beforehand."""
    as_stated: Array | None = None
    """If given, this σ replaces the other unless the run shows a difference."""


def doubtful(sigma: float, count: int) -> Unknown:
    return Unknown(np.full(count, sigma), np.full(count, 1e-6 * sigma))


class Model:
    FIELDS: ClassVar[tuple[str, ...]]
    NOISE_KEY: ClassVar[str] = "noise_rad"
    LAB_KEY: ClassVar[str | None] = None
    """The rig's key for the direction of what it looks at."""
    OWN: ClassVar[Mapping[str, Unknown]] = {}

    def __init__(self, recording: Recording, device: Any, track: Track) -> None:
        self.device, self.lab = device, recording.rig.lab
        self.mount = Rotation.from_quat(getattr(device, "mount_quat", (0, 0, 0, 1)))
        """The rig's, or a better start."""
        t_s, values = self.samples(recording)
        used = np.flatnonzero(track.covers(t_s))
        used = used[np.linspace(0, len(used) - 1, min(len(used), _MOST_READINGS)).round().astype(int)]
        if len(used) < 10:
            raise InputError(f"{device.name} has only {len(used)} good readings while the gyro works")
        self.t_s, self.values = t_s[used], values[used]

    def samples(self, recording: Recording) -> Samples:
        return recording.readings(self.device.KIND, recording.rig.index_of(self.device), *self.FIELDS)

    @property
    def per_radian(self) -> float:
        """The size of a reading's change for a turn of one radian."""
        return 1.0

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        """Read less expected, by time and axis, in the reading's unit."""
        raise NotImplementedError

    def directions(self) -> list[tuple[Array, Array]]:
        """Unit vectors that it sees, by time in its own axes, each with its direction in the lab."""
        return []


class AttitudeSensor(Model):
    FIELDS = ("quat",)

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        return (to_lab.inv() * Rotation.from_quat(self.values)).as_rotvec()

    def directions(self) -> list[tuple[Array, Array]]:
        return [(Rotation.from_quat(self.values).apply(axis, inverse=True), axis) for axis in np.eye(3)]


class Accelerometer(Model):
    FIELDS = ("specific_force_m_s2",)
    NOISE_KEY = "noise_m_s2"
    OWN = {"scale": Unknown(np.array([0.1]))}

    @property
    def per_radian(self) -> float:
        return self.lab.gravity_m_s2

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        arm_m, rate = self.device.position_m, motion.rate_rad_s
        swing = np.cross(motion.acceleration_rad_s2, arm_m) + np.cross(rate, np.cross(rate, arm_m))
        force_lab = UP * self.lab.gravity_m_s2 + motion.attitude.apply(swing)
        return np.asarray(self.values - (1 + own["scale"]) * to_lab.apply(force_lab, inverse=True))

    def directions(self) -> list[tuple[Array, Array]]:
        return [(_unit(self.values), UP)]


class Magnetometer(Model):
    FIELDS = ("field_t",)
    NOISE_KEY = "noise_t"
    OWN = {"hard iron": doubtful(1.0, 3), "soft iron": doubtful(0.1, 6), "strength": doubtful(0.3, 1)}

    @property
    def per_radian(self) -> float:
        return math.hypot(*self.device.field_lab_t)

    def iron(self, own: Values) -> tuple[Array, Array]:
        """Hard and soft."""
        soft = (np.eye(3) + np.tensordot(own["soft iron"], SYMMETRIC, 1)) @ self.device.soft_iron
        return self.device.hard_iron_t + own["hard iron"] * self.per_radian, soft

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        hard_t, soft = self.iron(own)
        field_t = to_lab.apply((1 + own["strength"]) * self.device.field_lab_t, inverse=True)
        return np.asarray(self.values - field_t @ soft.T - hard_t)

    def directions(self) -> list[tuple[Array, Array]]:
        field_t = np.linalg.solve(self.device.soft_iron, (self.values - self.device.hard_iron_t).T).T
        return [(_unit(field_t), _unit(np.array(self.device.field_lab_t)))]


class Inclinometer(Model):
    FIELDS = ("angle_rad",)

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        return np.asarray(self.values - np.arcsin(to_lab.apply(self.device.axis)[:, 2].clip(-1, 1)))[:, None]


class Infrared(Model):
    FIELDS = ("yaw_rad", "roll_rad")
    LAB_KEY = "source_lab"

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        x, y, z = to_lab.apply(self.device.source_lab, inverse=True).T
        return _wrapped(self.values - np.column_stack([np.arctan2(x, y), np.arctan2(-z, y)]))

    def directions(self) -> list[tuple[Array, Array]]:
        yaw, roll = np.tan(self.values).T
        return [(_unit(np.column_stack([yaw, np.ones_like(yaw), -roll])), np.array(self.device.source_lab))]


class GimballedTracker(Model):
    FIELDS = ("inner_rad", "outer_rad")
    LAB_KEY = "star_lab"

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        x, y, z = to_lab.apply(self.device.star_lab, inverse=True).T
        return _wrapped(self.values - np.column_stack([np.arctan2(-y, np.hypot(x, z)), np.arctan2(-z, x)]))

    def directions(self) -> list[tuple[Array, Array]]:
        (inner_sine, outer_sine), (inner, outer) = np.sin(self.values).T, np.cos(self.values).T
        return [
            (
                np.column_stack([outer * inner, -inner_sine, -outer_sine * inner]),
                np.array(self.device.star_lab),
            )
        ]


class Camera(Model):
    """A sample is one spot's two angles, and the place of the landmark that the run's estimate puts there."""

    def samples(self, recording: Recording) -> Samples:
        index, places_m = recording.rig.index_of(self.device), np.array(self.device.landmarks_lab_m)
        t_s, spots_rad = recording.readings("camera", index, "spot_rad")
        frames, spots = np.nonzero(spots_rad.any(axis=2))
        t_s, angles_rad = t_s[frames], spots_rad[frames, spots]
        known = recording.attitude()
        body = Rotation.from_matrix(known.values[np.searchsorted(known.t_s, t_s).clip(0, len(known.t_s) - 1)])
        misses_rad = np.array(
            [
                np.hypot(*(angles_rad - self._angles(body * self.mount, body, place_m)).T)
                for place_m in places_m
            ]
        )
        named = misses_rad.min(axis=0) < _NAMING_RAD
        return Samples(t_s[named], np.hstack([angles_rad, places_m[misses_rad.argmin(axis=0)]])[named])

    def _angles(self, to_lab: Rotation, body: Rotation, places_m: Array) -> Array:
        x, y, z = to_lab.apply(places_m - body.apply(self.device.position_m), inverse=True).T
        return np.column_stack([np.arctan2(y, x), np.arctan2(z, x)])

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        return _wrapped(self.values[:, :2] - self._angles(to_lab, motion.attitude, self.values[:, 2:]))


class MarkerCamera(AttitudeSensor):
    """A sample is the attitude of what the platform carries. Its misfit is scaled to that of a corner."""

    def samples(self, recording: Recording) -> Samples:
        if self.device.sees == "target":
            raise InputError(f"{self.device.name} sees no markers that tell the attitude")
        index = recording.rig.index_of(self.device)
        t_s, values = recording.readings(self.device.KIND, index, "quat", "flipped_quat")
        quats, flipped = np.hsplit(values, 2)
        known = recording.attitude()
        body = Rotation.from_matrix(known.values[np.searchsorted(known.t_s, t_s).clip(0, len(known.t_s) - 1)])
        nearness = [np.abs(np.sum(each * body.as_quat(), axis=1, keepdims=True)) for each in (quats, flipped)]
        quats = np.where(nearness[1] > nearness[0], flipped, quats)
        self._weights = recording.readings(self.device.KIND, index, "weights_lab")
        return Samples(t_s, (Rotation.from_quat(quats) * self.mount).as_quat())

    def misfit(self, to_lab: Rotation, motion: Motion, own: Values) -> Array:
        weights_lab = self._weights.values[np.searchsorted(self._weights.t_s, self.t_s)]
        turns_rad = (Rotation.from_quat(self.values) * to_lab.inv()).as_rotvec()
        return np.asarray(self.device.noise_rad * np.einsum("nij,nj->ni", weights_lab, turns_rad))


BY_KIND: dict[str, type[Model]] = {
    "attitude_sensor": AttitudeSensor,
    "accelerometer": Accelerometer,
    "magnetometer": Magnetometer,
    "inclinometer": Inclinometer,
    "infrared": Infrared,
    "gimballed_tracker": GimballedTracker,
    "camera": Camera,
    "marker_camera": MarkerCamera,
}


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def _wrapped(angles_rad: Array) -> Array:
    return (angles_rad + math.pi) % math.tau - math.pi
