"""The body's attitude over a run: the gyro's turns, tied to an attitude at each of some knots in time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from airbearing.core.rotation import Quat, compose
from airbearing.core.vector import Array
from airbearing.drivers.devices.gyro import Gyro
from airbearing.tools.studies.calibration.recording import Mask, Recording, Samples

SYMMETRIC = np.array(
    [
        np.outer(*np.eye(3)[[row, column]]) + np.outer(*np.eye(3)[[column, row]]) * (row != column)
        for row, column in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
    ]
)
"""A basis of the matrices that stretch without turning."""
_MOST_SAMPLES = 100_000
_MOST_KNOTS, _KNOT_S = 300, 1.0
_SMOOTHING_S = 0.025
_SATURATED = 0.99


class Motion(NamedTuple):
    attitude: Rotation
    rate_rad_s: Array
    acceleration_rad_s2: Array
    """Both are smoothed, or the gyro's noise would pass for motion."""


class Track:
    """ω = mount (1 + gain) (reading − bias), and R(t) = C(t) Q(t): Q integrates ω, and C drifts slowly."""

    def __init__(self, recording: Recording, gyro: Gyro) -> None:
        index = recording.rig.index_of(gyro)
        t_s, angle_rad = recording.gyro_angle(index)
        rates = recording.readings("gyro", index, "rate_rad_s")
        self._sound = Samples(
            *(part[np.abs(rates.values).max(axis=1) < _SATURATED * gyro.range_rad_s] for part in rates)
        )
        every = math.ceil(len(t_s) / _MOST_SAMPLES)
        self.t_s, self._angle = t_s[::every], CubicSpline(t_s[::every], angle_rad[::every])
        count = min(_MOST_KNOTS, math.ceil(np.ptp(self.t_s) / _KNOT_S))
        self.knots_s = np.linspace(self.t_s[0], self.t_s[-1], count + 1)
        self.knots = Rotation.identity(count + 1)
        self._steps_s = np.diff(self.t_s)[:, None]
        self._counted_rad = np.diff(self._angle(self.t_s), axis=0)
        self.set_gyro(Rotation.from_quat(gyro.mount_quat), np.array(gyro.bias_rad_s), np.zeros(6))

    def set_gyro(self, mount: Rotation, bias_rad_s: Array, gain: Array) -> None:
        """The knots keep their attitudes."""
        self._mount, self._bias_rad_s = mount, bias_rad_s
        self._to_body = mount.as_matrix() @ (np.eye(3) + np.tensordot(gain, SYMMETRIC, 1))
        turns_rad = (self._counted_rad - bias_rad_s * self._steps_s) @ self._to_body.T
        turns_rad[1:] += np.cross(turns_rad[:-1], turns_rad[1:]) / 12
        self._turned = _accumulated(np.vstack([np.zeros(3), turns_rad]))

    def covers(self, t_s: Array) -> Mask:
        return np.asarray(self._sound.covers(t_s) & (t_s <= self.t_s[-1]))

    def blind_s(self) -> Array:
        """Between each knot and the next: for how long the gyro was silent or saturated."""
        fine_s = np.linspace(self.knots_s[:-1], self.knots_s[1:], 50)
        return np.asarray(
            (~self.covers(fine_s.ravel())).reshape(fine_s.shape).mean(axis=0) * np.diff(self.knots_s)
        )

    def turned(self, t_s: Array) -> Rotation:
        """Q."""
        before = np.clip(np.searchsorted(self.t_s, t_s) - 1, 0, len(self.t_s) - 1)
        return self._turned[before] * Rotation.from_rotvec(self.turn_rad(self.t_s[before], t_s))

    def turn_rad(self, from_s: Array, to_s: Array) -> Array:
        from_s, to_s = (np.clip(t_s, self.t_s[0], self.t_s[-1]) for t_s in (from_s, to_s))
        counted_rad = self._angle(to_s) - self._angle(from_s)
        return np.asarray((counted_rad - np.outer(to_s - from_s, self._bias_rad_s)) @ self._to_body.T)

    def drifts(self) -> tuple[Rotation, Array]:
        """C at each knot, and its turn in lab axes from there to the next."""
        drift = self.knots * self.turned(self.knots_s).inv()
        return drift, (drift[1:] * drift[:-1].inv()).as_rotvec()

    def between(self, t_s: Array) -> tuple[NDArray[np.intp], Array]:
        """The knot before each time, and the share of the way to the next."""
        place = np.interp(t_s, self.knots_s, np.arange(len(self.knots_s)))
        before = np.minimum(place.astype(int), len(self.knots_s) - 2)
        return before, place - before

    def motion(self, t_s: Array) -> Motion:
        (drift, steps_rad), (before, share) = self.drifts(), self.between(t_s)
        attitude = Rotation.from_rotvec(steps_rad[before] * share[:, None]) * drift[before] * self.turned(t_s)
        rate_rad_s = self.turn_rad(t_s - _SMOOTHING_S, t_s + _SMOOTHING_S) / (2 * _SMOOTHING_S)
        span_s = 2 * _SMOOTHING_S
        middle_s = np.clip(t_s, self.t_s[0] + span_s, self.t_s[-1] - span_s)
        bend_rad = self.turn_rad(middle_s, middle_s + span_s) - self.turn_rad(middle_s - span_s, middle_s)
        return Motion(attitude, rate_rad_s, bend_rad / span_s**2)

    def slopes(self) -> Samples:
        """The turn in lab axes that a change of the gyro's mount, bias and gain has made by each time."""
        t_s = self.t_s[:: math.ceil(len(self.t_s) / (_MOST_SAMPLES / 10))]
        turns_rad, mount = self.turn_rad(t_s[:-1], t_s[1:]), self._mount.as_matrix()
        by_mount = np.cross(np.eye(3), turns_rad[:, None]).transpose(0, 2, 1)
        by_bias = -self._to_body * np.diff(t_s)[:, None, None]
        by_gain = np.einsum("ij,pjk,nk->nip", mount, SYMMETRIC, turns_rad @ mount, optimize=True)
        to_lab = self.motion((t_s[1:] + t_s[:-1]) / 2).attitude.as_matrix()
        sums = np.cumsum(to_lab @ np.concatenate([by_mount, by_bias, by_gain], axis=2), axis=0)
        return Samples(t_s, np.concatenate([np.zeros_like(sums[:1]), sums]))


def _accumulated(turns_rad: Array) -> Rotation:
    """Each turn after all before it. Doubling the reach takes a few passes over whole arrays."""
    quats, reach = Rotation.from_rotvec(turns_rad).as_quat().T.copy(), 1
    while reach < quats.shape[1]:
        quats[:, reach:] = compose(Quat(*quats[:, :-reach]), Quat(*quats[:, reach:]))
        reach *= 2
    return Rotation.from_quat(quats.T)
