"""A gyro's noise while it moves, and a spare gyro's mount and delay against the track."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from airbearing.core.vector import Array
from airbearing.tools.studies.calibration.recording import Samples, block_means
from airbearing.tools.studies.calibration.sensors.track import Track

_NOISE_STEP_S, _NOISE_WINDOW, _QUIET_PERCENT = 0.02, 100, 25
_TURN_S = 0.25
_MOUNT_RAD, _DELAY_S = math.radians(30), 0.2


class Spare(NamedTuple):
    mount: Rotation
    lag_s: float
    covariance: Array
    """Of the mount's turn in body axes, and the lag."""


def angle_random_walk(angle: Samples) -> float:
    """From the fourth difference of its count, in which smooth motion cancels, where that is quietest."""
    every = max(1, round(_NOISE_STEP_S / angle.spacing_s))
    t_s, angle_rad = angle.t_s[::every], angle.values[::every]
    steps_s = np.diff(t_s)[:, None]
    bends = np.diff(np.diff(angle_rad, axis=0) / steps_s, 3, axis=0) ** 2 * steps_s[3:] / math.comb(6, 3)
    if len(bends) < _NOISE_WINDOW:
        return math.nan
    return math.sqrt(np.percentile(block_means(bends.mean(axis=1), _NOISE_WINDOW), _QUIET_PERCENT))


def compare_spare(angle: Samples, stated: Rotation, track: Track) -> Spare:
    edges_s = angle.even_times(_TURN_S)
    good = angle.covers(edges_s) & track.covers(edges_s - _DELAY_S) & track.covers(edges_s + _DELAY_S)
    from_s, to_s = (part[good[1:] & good[:-1]] for part in (edges_s[:-1], edges_s[1:]))
    if len(from_s) < 10:
        return Spare(stated, 0.0, np.eye(4))
    own_rad = stated.apply(angle.at(to_s) - angle.at(from_s))

    def misfit(unknown: Array, noise_rad: float) -> Array:
        apart_rad = Rotation.from_rotvec(unknown[:3]).apply(own_rad) - track.turn_rad(
            from_s - unknown[3], to_s - unknown[3]
        )
        return np.append(
            (apart_rad - apart_rad.mean(axis=0)) / noise_rad, unknown / [*[_MOUNT_RAD] * 3, _DELAY_S]
        )

    unknown, noise_rad = np.array([0.01, 0.02, 0.03, 0.0]), 1e-5
    for _ in range(2):
        fit = least_squares(misfit, unknown, args=(noise_rad,), loss="soft_l1", f_scale=3.0)
        unknown, noise_rad = fit.x, max(noise_rad * float(np.std(fit.fun[:-4])), 1e-7)
    # The noise of the turns themselves would pass for motion about the axes that have none.
    slopes = np.asarray(fit.jac)
    sizes, axes = np.linalg.eigh(slopes[:-4, :3].T @ slopes[:-4, :3])
    unturned = axes[:, sizes < 20 * len(from_s)]
    covariance = np.linalg.inv(slopes.T @ slopes)
    covariance[:3, :3] += unturned @ unturned.T
    covariance[3, 3] += unturned.shape[1] == 3
    return Spare(
        Rotation.from_rotvec(unknown[:3] - unturned @ unturned.T @ unknown[:3]) * stated,
        unknown[3],
        covariance,
    )
