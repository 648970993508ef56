"""The fit itself: Gauss-Newton steps on the knots' attitudes and all sensors' unknowns at once.

A sensor is turned by Exp(lab) R(t − delay) Exp(mount) M, with M its mount at the start. `lab` is the error of
what it looks at, such as a motion-capture frame that is not level. About the axes that it defines, both are
zero. From knot to knot the attitude may stray from the gyro's by that gyro's noise.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from airbearing.core.vector import Array
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.rig import Rig
from airbearing.flight.estimation._frame import Share, beyond, locked_axes, span
from airbearing.tools.studies.calibration.noise import robust_sigma
from airbearing.tools.studies.calibration.recording import Samples, block_means
from airbearing.tools.studies.calibration.sensors.models import UP, Model, Unknown, doubtful
from airbearing.tools.studies.calibration.sensors.track import Track

Name = tuple[str, str]
"""A device's name, and that of one of its unknowns."""

_MOUNT_RAD, _LAB_RAD, _DELAY_S = math.radians(3), math.radians(5), 0.2
_BIAS_RAD_S, _GAIN = 0.05, 0.02
_EXACT_RAD = 1e-7
LEAST_NOISE_RAD = 1e-5
"""Interpolation leaves about this much, however good the sensor."""
_NUDGE = 1e-6
_MOST_STEPS, _PLAIN_STEPS, _SETTLED_SIGMAS = 25, 3, 0.2
_WILD_SIGMAS = 4.0
_MOST_DRIFT = 8.0
"""Times the gyro's stated noise. With no bound, the track would follow a shaken or magnetised sensor."""
_BLOCK = 16
_EVIDENCE = 10.0
"""Twice the logarithm of the odds that a difference from the rig must have."""


class _Rows(NamedTuple):
    """Misfits, and how they change with a turn of the knots around them and with the unknowns, over σ."""

    misfit: Array
    before: NDArray[np.intp]
    by_knots: Array
    by_unknowns: Array


class Adjustment:
    _covariance: Array

    def __init__(
        self,
        rig: Rig,
        gyro: Gyro,
        gyro_mount: Rotation,
        track: Track,
        models: list[Model],
        shares: Mapping[str, Share],
    ) -> None:
        self._rig, self._gyro, self.gyro_mount, self._track, self._models = (
            rig,
            gyro,
            gyro_mount,
            track,
            models,
        )
        self._places: dict[Name, slice] = {}
        self._priors: dict[Name, Array] = {}
        self._as_stated: dict[Name, Array] = {}
        self._from_lab, self._drift_factor = track.knots[0].inv(), 1.0
        self.exact: dict[str, Array] = {}
        """By device: the body axes about which its mount is taken as the rig's."""
        defined = span([locked_axes(rig), *(shares[model.device.name].defines_lab for model in models)])
        self._add_mount(gyro.name, beyond(np.eye(3), defined))
        self._add((gyro.name, "bias"), Unknown(np.full(3, _BIAS_RAD_S)))
        stated = np.repeat([gyro.scale_error, gyro.misalignment_rad], 3) + _EXACT_RAD
        self._add((gyro.name, "gain"), Unknown(np.full(6, _GAIN) + stated, stated))
        for model in models:
            name = model.device.name
            self._add_mount(name, shares[name].defines_lab)
            self._add((name, "delay"), Unknown(np.array([_DELAY_S])))
            # A bent field can dip any way at all.
            lab = doubtful(_LAB_RAD * (4 if model.device.KIND == "magnetometer" else 1), 3)
            self._add((name, "lab"), lab, _exact_in_lab(model, shares[name].defines_lab))
            for own, unknown in model.OWN.items():
                self._add((name, own), unknown)
        self._values = np.zeros(sum(len(prior) for prior in self._priors.values()))
        self.misfits: dict[str, Array] = {}
        self.settled = False
        self._solve(_PLAIN_STEPS)
        self._open_covariance = self._covariance
        self.differing = self._keep_what_differs()
        """The doubtful unknowns that the run shows not to be the rig's."""
        self._solve(0)

    def value(self, name: Name) -> Array:
        return self._values[self._places[name]]

    def own(self, device: str) -> dict[str, Array]:
        return {own: self.value((name, own)) for name, own in self._places if name == device}

    def covariance(self, name: Name, assuming: bool = True) -> Array:
        """With `assuming`, given that what has not been shown to differ is as the rig says."""
        at = self._places[name]
        return np.asarray(self._covariance if assuming else self._open_covariance)[at, at]

    def _add_mount(self, device: str, exact_lab: Array) -> None:
        self.exact[device] = exact_lab @ self._from_lab.as_matrix().T
        self._add((device, "mount"), Unknown(np.full(3, _MOUNT_RAD)), self.exact[device])

    def _add(self, name: Name, unknown: Unknown, exact: Array | None = None) -> None:
        start = sum(len(prior) for prior in self._priors.values())
        self._places[name], self._priors[name] = (
            slice(start, start + len(unknown.sigma)),
            np.diag(unknown.sigma**-2),
        )
        if exact is not None:
            self._priors[name] += exact.T @ exact / _EXACT_RAD**2
        if unknown.as_stated is not None:
            self._as_stated[name] = np.diag(unknown.as_stated**2)

    def _solve(self, plain_steps: int) -> None:
        """The first steps weigh all readings alike, lest the few that show an error pass for wild ones."""
        track, count = self._track, 3 * len(self._track.knots)
        for step in range(_MOST_STEPS):
            slopes = track.slopes()
            at_knots = _interpolated(slopes, track.knots_s)
            rows = [self._drift_rows(at_knots, step >= plain_steps), *self._locked_rows()]
            rows += [self._sensor_rows(m, slopes, at_knots, step >= plain_steps) for m in self._models]
            design = sparse.vstack([_design(part, count) for part in rows], format="csr")
            prior = linalg.block_diag(np.eye(count), *self._priors.values())
            normal = (design.T @ design).toarray() + prior
            gradient = design.T @ np.concatenate([part.misfit.ravel() for part in rows])
            gradient[count:] += prior[count:, count:] @ self._values
            scales = np.diag(normal) ** -0.5
            covariance = linalg.inv(
                normal * np.outer(scales, scales) + 1e-15 * np.eye(len(scales)), assume_a="sym"
            ) * np.outer(scales, scales)
            change = -covariance @ gradient
            self._covariance = covariance[count:, count:]
            self._values = self._values + change[count:]
            track.knots = Rotation.from_rotvec(change[:count].reshape(-1, 3)) * track.knots
            gyro = self.own(self._gyro.name)
            mount = Rotation.from_rotvec(gyro["mount"]) * self.gyro_mount
            track.set_gyro(mount, self._gyro.bias_rad_s + gyro["bias"], gyro["gain"])
            drift = design[: rows[0].misfit.size]
            rescaled = self._learn_drift(
                rows[0].misfit.ravel() + drift @ change, drift.multiply(drift @ covariance).sum()
            )
            moved = np.abs(change[count:]) / np.sqrt(np.diag(self._covariance))
            self.settled = bool(moved.max() < _SETTLED_SIGMAS)
            if self.settled and step > plain_steps and not rescaled:
                break

    def _learn_drift(self, misfit: Array, absorbed: float) -> bool:
        """A real gyro strays further than its stated noise. Says whether the allowance has changed much."""
        before, ratio = self._drift_factor, math.sqrt(misfit @ misfit / max(misfit.size - absorbed, 1e-3))
        self._drift_factor = min(max(1.0, before * ratio), _MOST_DRIFT)
        return abs(math.log(self._drift_factor / before)) > 0.1

    def _drift_rows(self, at_knots: Array, robust: bool) -> _Rows:
        track, gyro = self._track, self._gyro
        steps_s, whole_s = np.diff(track.knots_s)[:, None], np.ptp(track.knots_s)
        misfit = track.drifts()[1] + self._rig.lab.earth_rate_lab_rad_s * steps_s
        variance = gyro.noise_rad_rts**2 * steps_s + (gyro.bias_walk_rad_s_rts * steps_s) ** 2 * whole_s
        sigma = self._drift_factor * np.sqrt(variance + gyro.step_rad**2 + LEAST_NOISE_RAD**2)
        weights = np.broadcast_to(1 / (sigma + track.blind_s()[:, None]), misfit.shape)
        weights = weights * _tamed(misfit * weights) if robust else weights
        by_unknowns = np.zeros((len(misfit), 3, len(self._values)))
        by_unknowns[..., : at_knots.shape[2]] = -np.diff(at_knots, axis=0)
        by_knots = np.broadcast_to(np.hstack([-np.eye(3), np.eye(3)]), (len(misfit), 3, 6))
        return _weighted(_Rows(misfit, np.arange(len(misfit)), by_knots, by_unknowns), weights)

    def _locked_rows(self) -> Iterator[_Rows]:
        """A yaw bearing keeps the body's z upright."""
        if len(locked_axes(self._rig)):
            up_lab = self._track.knots[:-1].apply(UP)
            by_turn = np.cross(np.eye(3), up_lab[:, None]).transpose(0, 2, 1)[:, :2]
            by_knots, others = (
                np.dstack([by_turn, 0 * by_turn]),
                np.zeros((len(up_lab), 2, len(self._values))),
            )
            rows = _Rows(up_lab[:, :2], np.arange(len(up_lab)), by_knots, others)
            yield _weighted(rows, np.full((len(up_lab), 2), 1 / LEAST_NOISE_RAD))

    def _sensor_rows(self, model: Model, slopes: Samples, at_knots: Array, robust: bool) -> _Rows:
        name, track = model.device.name, self._track
        own = self.own(name)
        t_s = model.t_s - own["delay"]
        motion, lab = track.motion(t_s), Rotation.from_rotvec(own["lab"])
        to_lab = lab * motion.attitude * Rotation.from_rotvec(own["mount"]) * model.mount
        misfit = self.misfits[name] = model.misfit(to_lab, motion, own)
        turned = (
            model.misfit(Rotation.from_rotvec(turn) * to_lab, motion, own) for turn in _NUDGE * np.eye(3)
        )
        by_lab = np.stack([(other - misfit) / _NUDGE for other in turned], axis=2)
        by_turn = by_lab @ lab.as_matrix()
        by_mount = by_turn @ motion.attitude.as_matrix()
        before, share = track.between(t_s)
        share = share[:, None, None]

        by_unknowns = np.zeros((*misfit.shape, len(self._values)))
        since_knots = (
            _interpolated(slopes, t_s) - (1 - share) * at_knots[before] - share * at_knots[before + 1]
        )
        by_unknowns[..., : at_knots.shape[2]] = by_turn @ since_knots
        by_unknowns[..., self._places[name, "mount"]] = by_mount
        by_unknowns[..., self._places[name, "delay"]] = -by_mount @ motion.rate_rad_s[..., None]
        by_unknowns[..., self._places[name, "lab"]] = by_lab
        for part in model.OWN:
            for at, nudge in enumerate(_NUDGE * np.eye(len(own[part])), self._places[name, part].start):
                by_unknowns[..., at] = (
                    model.misfit(to_lab, motion, own | {part: own[part] + nudge}) - misfit
                ) / _NUDGE

        spread = robust_sigma if robust else _rms
        noise = np.maximum(spread(misfit), LEAST_NOISE_RAD * model.per_radian)
        # Errors that last for many readings are worth fewer of them.
        block = min(_BLOCK, max(1, len(misfit) // _BLOCK))
        weights = 1 / np.maximum(noise, spread(block_means(misfit, block)) * math.sqrt(block))
        weights = weights * (_tamed(misfit / noise) if robust else 1.0) * track.covers(t_s)[:, None]
        by_knots = np.dstack([(1 - share) * by_turn, share * by_turn])
        return _weighted(_Rows(misfit, before, by_knots, by_unknowns), weights)

    def _keep_what_differs(self) -> set[Name]:
        """One at a time, takes as stated the doubtful unknown that the run has least need of."""
        values, covariance, doubted = self._values, self._covariance, dict(self._as_stated)

        def evidence(name: Name) -> float:
            at = self._places[name]
            spread = covariance[at, at] + doubted[name]
            narrowed = (
                np.linalg.slogdet(spread)[1]
                - np.linalg.slogdet(np.linalg.inv(self._priors[name]) + doubted[name])[1]
            )
            return float(values[at] @ np.linalg.solve(spread, values[at]) + narrowed)

        while doubted and evidence(name := min(doubted, key=evidence)) < _EVIDENCE:
            at, stated = self._places[name], doubted.pop(name)
            gain = covariance[:, at] @ np.linalg.inv(covariance[at, at] + stated)
            values, covariance = values - gain @ values[at], covariance - gain @ covariance[at]
            self._priors[name] = self._priors[name] + np.linalg.inv(stated)
        return set(doubted)


def _exact_in_lab(model: Model, defines_lab: Array) -> Array:
    """A direction that defines heading may only dip: leaning it sideways would turn the whole lab."""
    directions = model.directions()
    if len(defines_lab) and len(directions) == 1:
        return span([defines_lab, (directions[0][1] * [1, 1, 0])[None]])
    return defines_lab


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt((values**2).mean(axis=0)))


def _tamed(in_sigmas: Array) -> Array:
    """Cauchy's weight for each reading, on the scale of the misfits if that is wider than σ."""
    sizes = (in_sigmas**2).mean(axis=1, keepdims=True)
    return np.asarray((1 + sizes / (_WILD_SIGMAS**2 * max(1.0, np.median(sizes)))) ** -0.5)


def _interpolated(samples: Samples, t_s: Array) -> Array:
    return np.asarray(make_interp_spline(*samples, k=1)(t_s.clip(samples.t_s[0], samples.t_s[-1])))


def _weighted(rows: _Rows, weights: Array) -> _Rows:
    each = weights[..., None]
    return _Rows(rows.misfit * weights, rows.before, rows.by_knots * each, rows.by_unknowns * each)


def _design(rows: _Rows, knot_columns: int) -> Any:
    count, axes = rows.misfit.size, rows.misfit.shape[1]
    columns = 3 * np.repeat(rows.before, axes)[:, None] + np.arange(6)
    by_knots = sparse.csr_array(
        (rows.by_knots.ravel(), columns.ravel(), 6 * np.arange(count + 1)), (count, knot_columns)
    )
    return sparse.hstack([by_knots, sparse.csr_array(rows.by_unknowns.reshape(count, -1))], format="csr")
