"""A start for the fit that needs no good rig: mounts that are grossly wrong, and a first attitude."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from airbearing.core.vector import Array
from airbearing.flight.estimation._frame import Share
from airbearing.tools.studies.calibration.recording import Recording
from airbearing.tools.studies.calibration.sensors.models import UP, Model
from airbearing.tools.studies.calibration.sensors.track import Track

_PAIR_S, _MOST_PAIRS = 1.0, 300
_GROSS_RAD = math.radians(15)
_BETTER = 0.5
"""The share of its misfit that another mount must get below."""
_LEAST_MISFIT = 0.003
_PULL = np.repeat([1e-3, 1.0], 3)
"""On a turn in radians, and on a bias in rad/s."""
_RIGHT_ANGLES = Rotation.create_group("O")


def correct_gross_mounts(
    models: list[Model], track: Track, gyro_mount: Rotation, shares: Mapping[str, Share]
) -> Rotation:
    """Changes the models' mounts, and returns the gyro's. The sensor that defines most keeps its own."""
    errors = {model: _gross_error(model, track) for model in models if model.directions()}
    anchor = max(errors, key=lambda model: len(shares[model.device.name].defines_lab), default=None)
    of_gyro = Rotation.identity()
    if anchor is not None and (error := errors[anchor]) is not None:
        of_gyro = error.inv()
    for model, error in errors.items():
        if model is not anchor:
            turn = of_gyro if error is None else of_gyro * error
            model.mount = turn * model.mount if turn.magnitude() > _GROSS_RAD else model.mount
    return of_gyro * gyro_mount


def _gross_error(model: Model, track: Track) -> Rotation | None:
    """The turn of its mount after which what it sees stands still in the lab, if the gyro is right."""
    early = np.unique(np.linspace(0, len(model.t_s) - 1, _MOST_PAIRS).astype(int))
    late = np.searchsorted(model.t_s, model.t_s[early] + _PAIR_S).clip(0, len(model.t_s) - 1)
    turns = (track.turned(model.t_s[early]).inv() * track.turned(model.t_s[late])).as_matrix()
    steps_s = (model.t_s[late] - model.t_s[early])[:, None]
    seen = np.array([model.mount.apply(own) for own, _ in model.directions()])

    def misfit(unknown: Array, start: Rotation) -> Array:
        turn = (Rotation.from_rotvec(unknown[:3]) * start).as_matrix()
        before, after = seen[:, early] @ turn.T, np.einsum("nij,knj->kni", turns, seen[:, late] @ turn.T)
        # The pull towards the start settles the axes that the run does not turn about.
        return np.append(after - before - np.cross(unknown[3:] * steps_s, after), _PULL * unknown)

    def left(unknown: Array, start: Rotation) -> float:
        """Up to a wild tenth does not count."""
        return float(np.percentile(np.abs(misfit(unknown, start)), 90))

    def fitted(start: Rotation) -> tuple[float, Rotation]:
        unknown = least_squares(
            misfit, np.zeros(6), args=(start,), loss="soft_l1", f_scale=0.02, max_nfev=30
        ).x
        return left(unknown, start), Rotation.from_rotvec(unknown[:3]) * start

    level = Rotation.identity()

    def unturned(bias_rad_s: Array) -> Array:
        return misfit(np.append(np.zeros(3), bias_rad_s), level)

    bias_rad_s = least_squares(unturned, np.zeros(3), loss="soft_l1", f_scale=0.02).x
    as_stated = left(np.append(np.zeros(3), bias_rad_s), level)
    if as_stated < _LEAST_MISFIT:
        return None
    starts = sorted(_RIGHT_ANGLES, key=lambda start: left(np.zeros(6), start))[:3]
    fits = [fitted(start) for start in (level, *starts)]
    least = min(size for size, _ in fits)
    size, turn = min(
        (fit for fit in fits if fit[0] <= least / _BETTER**0.5), key=lambda fit: fit[1].magnitude()
    )
    return turn if size < _BETTER * as_stated and turn.magnitude() > _GROSS_RAD else None


def place_knots(models: list[Model], track: Track, recording: Recording) -> None:
    """Each by the directions seen near it; about other axes, by the gyro from the knot before."""
    turned = track.turned(track.knots_s)
    seen = np.zeros((len(turned), 3, 3))
    for model in models:
        before, share = track.between(model.t_s)
        nearest = before + (share > 0.5)
        in_gyro_frame = track.turned(model.t_s) * model.mount
        trust = 0.01 if model.device.KIND == "magnetometer" else 1.0
        for own, lab in model.directions():
            weights = trust / np.bincount(nearest)[nearest]
            np.add.at(seen, nearest, lab[:, None] * (in_gyro_frame.apply(own) * weights[:, None])[:, None])
    if not any(
        model.device.KIND in ("attitude_sensor", "marker_camera", "accelerometer") for model in models
    ):
        seen += 0.01 * UP[:, None] * turned.apply(UP)[:, None]
    drift = np.eye(3)
    if any(model.device.KIND == "camera" for model in models):
        known = recording.attitude()
        logged = known.values[np.searchsorted(known.t_s, track.knots_s).clip(0, len(known.t_s) - 1)]
        seen += 0.1 * logged @ turned.inv().as_matrix()
    drifts = []
    for own in seen:
        left, _, right = np.linalg.svd(own + 1e-5 * drift)
        drift = left * [1, 1, np.linalg.det(left @ right)] @ right
        drifts.append(drift)
    track.knots = Rotation.from_matrix(drifts) * turned
