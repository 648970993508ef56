"""The geometry of an array of CMGs at their nominal speeds. Too slow for a tick: for set-up and checks."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array
from airbearing.drivers.devices.cmg import Cmg

_EMPTY_SHARE = 0.05
"""Of a rotor's momentum: less than this counts as none."""
_WELL_CLEAR_GAIN = 0.3
_GUESSES = 64


class CmgArray:
    """Vectors have only the parts along `axes`, the body axes that the bearing lets turn."""

    def __init__(self, cmgs: Sequence[Cmg], axes: ArrayLike = (1, 1, 1)) -> None:
        self.cmgs, kept = cmgs, np.asarray(axes) > 0
        sizes_nms = np.array([[cmg.momentum_nms] for cmg in cmgs])
        self.rotor_nms = float(sizes_nms.mean())
        self._spin_nms = (sizes_nms * [cmg.spin_axis for cmg in cmgs])[:, kept]
        self._transverse_nms = (sizes_nms * [cmg.transverse_axis for cmg in cmgs])[:, kept]
        self.dimensions = int(kept.sum())

    def momenta_nms(self, angles_rad: ArrayLike) -> Array:
        """A row for each unit. There may be many sets of angles, along leading axes."""
        angles = np.asarray(angles_rad)[..., None]
        return np.array(np.cos(angles) * self._spin_nms + np.sin(angles) * self._transverse_nms)

    def jacobian_nms(self, angles_rad: ArrayLike) -> Array:
        """A of Ḣ = A δ̇."""
        return self.momenta_nms(np.add(angles_rad, math.pi / 2)).swapaxes(-1, -2)

    def least_gain(self, angles_rad: ArrayLike) -> Array:
        """The least singular value of A over a rotor's momentum: zero at a singularity."""
        jacobian = self.jacobian_nms(angles_rad) / self.rotor_nms
        return np.array(np.abs(np.linalg.eigvalsh(jacobian @ jacobian.swapaxes(-1, -2))[..., 0]) ** 0.5)

    def envelope_nms(self, directions: Array) -> Array:
        """The most momentum that the array can hold along each unit vector, whatever it holds across it."""
        return np.array(np.hypot(*self._parts_along(directions)).sum(axis=-1))

    def singular_angles_rad(self, directions: Array) -> Array:
        """For each direction, every set of angles with no torque along it, less their mirror images."""
        spin, transverse = self._parts_along(directions)
        flips = [(0.0, *rest) for rest in itertools.product((0.0, math.pi), repeat=len(self.cmgs) - 1)]
        return np.array(np.arctan2(transverse, spin)[:, None] + flips)

    def park_angles_rad(self) -> Array:
        """As the rig gives them. Else zero, if that holds no momentum and is clear of singularities."""
        given = np.array([cmg.park_angle_rad or 0.0 for cmg in self.cmgs])
        empty = np.linalg.norm(self.momenta_nms(given).sum(axis=0)) < _EMPTY_SHARE * self.rotor_nms
        stated = any(cmg.park_angle_rad is not None for cmg in self.cmgs)
        if stated or (empty and self.least_gain(given) > _WELL_CLEAR_GAIN):
            return given
        angles = self._emptied(np.random.default_rng(0).uniform(-2.0, 2.0, (_GUESSES, len(self.cmgs))))
        angles = np.vstack([angles, -angles])
        left = np.linalg.norm(self.momenta_nms(angles).sum(axis=1), axis=1) / self.rotor_nms
        # Of equals, the one nearest zero; of a mirror pair, the one whose first angle is positive.
        merit = self.least_gain(angles) - 10 * left - 0.01 * (angles**2).sum(axis=1) + 1e-4 * angles[:, 0]
        return np.array(angles[merit.argmax()])

    def _emptied(self, angles_rad: Array) -> Array:
        """Gauss-Newton steps towards zero momentum, within the gimbals' travel."""
        travel_rad = 0.9 * np.array([cmg.gimbal_travel_rad for cmg in self.cmgs])
        damping = 1e-3 * self.rotor_nms**2 * np.eye(self.dimensions)
        for _ in range(25):
            jacobian, total = self.jacobian_nms(angles_rad), self.momenta_nms(angles_rad).sum(axis=1)
            transposed = jacobian.swapaxes(1, 2)
            multiplier = np.linalg.solve(jacobian @ transposed + damping, total[..., None])
            step_rad = (transposed @ multiplier)[..., 0]
            angles_rad = (angles_rad - step_rad.clip(-0.5, 0.5) + math.pi) % math.tau - math.pi
            angles_rad = angles_rad.clip(-travel_rad, travel_rad)
        return angles_rad

    def _parts_along(self, directions: Array) -> tuple[Array, Array]:
        return directions @ self._spin_nms.T, directions @ self._transverse_nms.T


def spread_directions(count: int, dimensions: int = 3) -> Array:
    """Unit vectors spread evenly over the upper half of the sphere, on a Fibonacci spiral."""
    if dimensions == 1:
        return np.ones((1, 1))
    height = (np.arange(count) + 0.5) / count
    around_rad, radius = np.arange(count) * math.pi * (3 - math.sqrt(5)), np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(around_rad), radius * np.sin(around_rad), height])
