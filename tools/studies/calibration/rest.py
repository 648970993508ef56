"""Finds where in a run the platform stood still, and what a gyro should have read there."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.messages import Mode
from airbearing.core.vector import Array
from airbearing.drivers.devices.gyro import Gyro
from airbearing.tools.studies.calibration.noise import robust_sigma
from airbearing.tools.studies.calibration.recording import Recording, Samples, block_size, stretches

BLOCK_S = 0.2
_LEAST_BLOCKS = 20
_BUMP_SIGMAS, _TURN_SIGMAS, _STILL_RAD = 7.0, 6.0, math.radians(0.1)
_STRAY_SHARE = 0.02
_HEADING_KNOWN_RAD = 0.2


def at_rest(recording: Recording, index: int) -> Samples | None:
    """A gyro's count at even times over the longest unarmed stretch with no bump, if the attitude stands."""
    angle = recording.gyro_angle(index)
    t_s, block = angle.even_times(), block_size(BLOCK_S, angle.spacing_s)
    angle_rad, ends_s = angle.at(t_s), t_s[block::block]
    turns_rad = np.diff(angle_rad[::block], axis=0)
    # A loop that holds the platform also shapes the gyro's noise.
    quiet = (recording.held("state", "mode", ends_s) != Mode.ARMED) & angle.covers(ends_s - 1e-6)
    if quiet.sum() < _LEAST_BLOCKS:
        return None
    usual_rad = robust_sigma(turns_rad[quiet]) + recording.rig.of(Gyro)[index].step_rad + 1e-12
    quiet &= (np.abs(turns_rad - np.median(turns_rad[quiet], axis=0)) < _BUMP_SIGMAS * usual_rad).all(axis=1)
    longest = max(stretches(quiet, _LEAST_BLOCKS), key=lambda part: part.stop - part.start, default=None)
    if longest is None or _turns(recording, ends_s[longest]):
        return None
    part = slice(longest.start * block, longest.stop * block + 1)
    return Samples(t_s[part], angle_rad[part])


def earth_rate(recording: Recording, gyro: Gyro, t_s: Array) -> tuple[Array, Array]:
    """In sensor axes, with the variance that is left if no sensor gives the heading."""
    earth_lab_rad_s = recording.rig.lab.earth_rate_lab_rad_s
    attitudes, sigma_rad = _attitudes(recording, t_s)
    from_lab = (attitudes * Rotation.from_quat(gyro.mount_quat)).inv().as_matrix().mean(axis=0)
    if np.median(sigma_rad[:, 2]) < _HEADING_KNOWN_RAD:
        return from_lab @ earth_lab_rad_s, np.zeros(3)
    up = from_lab[:, 2]
    return up * earth_lab_rad_s[2], np.maximum(1 - up**2, 0) * (earth_lab_rad_s[:2] ** 2).sum() / 2


def _turns(recording: Recording, t_s: Array) -> bool:
    """A steady turn looks like a bias to the gyro, so the other sensors must tell."""
    (attitudes, sigma_rad), middle = _attitudes(recording, t_s), len(t_s) // 2
    turned_rad = np.abs((attitudes * attitudes[middle].inv()).as_rotvec())
    strayed = (turned_rad > _STILL_RAD + _TURN_SIGMAS * (sigma_rad + sigma_rad[middle])).any(axis=1)
    return bool(strayed.mean() > _STRAY_SHARE)


def _attitudes(recording: Recording, t_s: Array) -> tuple[Rotation, Array]:
    """The estimates, and their uncertainty about the lab's axes."""
    known = recording.attitude()
    rows = np.minimum(np.searchsorted(known.t_s, t_s), len(known.t_s) - 1)
    attitudes = Rotation.from_matrix(known.values[rows])
    if "/estimator" in recording.channels:
        return attitudes, recording.held("estimator", "attitude_sigma_lab_rad", known.t_s[rows])
    # Without a filter the readings come as they are, and their scatter tells.
    steps_rad = (attitudes[1:] * attitudes[:-1].inv()).as_rotvec()
    return attitudes, np.broadcast_to(robust_sigma(np.diff(steps_rad, axis=0)) / math.sqrt(6), (len(t_s), 3))
