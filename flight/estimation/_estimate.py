"""The filter's records and kernels, and the ways of making it start again or think again."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from airbearing.core.kernels import bind
from airbearing.core.records import Record, Records, new_record, records_from
from airbearing.core.rotation import (
    Quat,
    compose,
    conjugate,
    from_rotvec,
    matrix_of,
    normalised,
    quat,
    rotate,
    to_rotvec,
    unrotate,
)
from airbearing.core.tables import NO_ROTATION
from airbearing.core.vector import Array, Vec, norm, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.context import Context
from airbearing.flight.estimation._belief import BELIEF, BIAS, BUILT, DESCRIBED, GAIN, MAX_STATES, OFFSETS
from airbearing.flight.estimation._filter import FILTER, MAX_LOG_ODDS, TRAIL
from airbearing.flight.estimation._frame import (
    Share,
    aid_of,
    beyond,
    definers,
    frame_shares,
    locked_axes,
    references,
    span,
    unseen_axes,
)
from airbearing.flight.estimation._fusion import fuse
from airbearing.flight.estimation._observation import OBSERVATION, OBSERVATION_NOT_LOGGED
from airbearing.flight.estimation._output import SHOWN
from airbearing.flight.estimation._strapdown import (
    GYRO,
    LEAST_RATE_NOISE_RAD_S,
    SATURATED_SHARE,
    STRAPDOWN,
    propagate,
)

START_TILT_SIGMA_RAD = math.radians(1)
"""Of `start_quat`, about a level axis that no sensor sees."""
_FIRST_LOG_ODDS = 3.0
_TRAIL_S = 2.5
_UNKNOWN_RAD, _UNKNOWN_RAD_S = 1.0, 0.5
_SCALE_SIGMA, _DELAY_SIGMA_S = 0.004, 0.05
_SKEW_SIGMA_RAD = 0.001
_LAB_SHARE = 0.5
"""Of a mount's σ: that of a sensor's idea of the lab, such as a motion-capture floor that is not level."""
_WITHIN_RANGE = 0.8
_CHANGE_RAD = math.radians(1)
_BIAS_SIGMAS, _BIAS_MARGIN_RAD_S = 30.0, math.radians(0.5)


class Estimate:
    def __init__(self, context: Context, start_quat: Quat, max_acceleration_rad_s2: float) -> None:
        self._context, rig, frame = context, context.rig, context.frame
        earth_rad_s = rig.lab.earth_rate_lab_rad_s
        self.filter = new_record(FILTER, quat=start_quat, free_axes=rig.free_axes, states=OFFSETS)
        self.filter["earth_rate_lab_rad_s"] = earth_rad_s
        self.beliefs, self.shown = np.zeros(2, BELIEF), frame.record("/estimator", SHOWN)
        self.beliefs["states"] = OFFSETS
        trail = np.zeros(math.ceil(_TRAIL_S * rig.rate_hz) + 3, TRAIL)
        trail["quat"] = NO_ROTATION

        self.devices = references(rig)
        names = [device.name for device in self.devices]
        self.observations = frame.records("/residual", OBSERVATION, names, True, OBSERVATION_NOT_LOGGED)
        self.observations["period_s"] = [1 / rig.reading_rate_hz(device) for device in self.devices]
        self.observations["delay_s"] = [device.delay_s for device in self.devices]
        self.observations["heading_only"] = [aid_of(device).HEADING_ONLY for device in self.devices]
        self.shares: dict[str, Share] = frame_shares(rig, start_quat)
        self.aids, self.observe = [], []
        for first, device in enumerate(self.devices):
            if rig.index_of(device) == 0:
                self.aids.append(aid := aid_of(device)(context, device.KIND))
                own = self.observations[first : first + len(aid.sensors)]
                if any(len(self.shares[each.name].sees_lab) for each in rig.devices[device.KIND]):
                    self.observe.append(aid.bound(self.filter, self.beliefs, trail, own))

        self.sensors_see_all = not len(unseen_axes(rig))
        self.gyros = _gyro_records(context)
        self.strapdown = new_record(STRAPDOWN, max_acceleration_rad_s2=max_acceleration_rad_s2)
        self.strapdown["pulsed"] = "thruster" in rig.devices
        inputs = context.readings.get("gyro", np.zeros(0, Gyro.READING)), context.health.watches_of("gyro")
        common = context.state, self.filter, self.beliefs
        self.propagate = bind(propagate, *common, self.strapdown, trail, self.gyros, *inputs)
        self.fuse = bind(fuse, *common, self.observations, self.shown)
        self.gyro: Gyro | None = None
        self.use(next(iter(rig.of(Gyro)), None))

    @property
    def frame_sensors(self) -> list[str]:
        return definers(self.shares)

    def use(self, gyro: Gyro | None) -> None:
        """Goes on by this gyro, of which nothing has been learnt yet; with None, by the torque."""
        filter_, strapdown, rig = self.filter, self.strapdown, self._context.rig
        self.gyro, filter_["has_gyro"] = gyro, gyro is not None
        self.gyros["apart_rad"] = 0.0
        if gyro is None:
            filter_["measured_rad_s"], filter_["known_bias_rad_s"] = strapdown["modelled_rad_s"], 0.0
            filter_["bias_limit_rad_s"] = filter_["still_rad_s"] = math.inf
            strapdown["modelled_for_s"] = strapdown["disturbance_rad_s2"] = 0.0
            described = built = block_diag(np.eye(3) * _UNKNOWN_RAD_S**2, np.zeros((9, 9)))
        else:
            strapdown["gyro"], strapdown["counting"] = rig.index_of(gyro), False
            filter_["known_bias_rad_s"] = rotate(Quat(*gyro.mount_quat), Vec(*gyro.bias_rad_s))
            own = self.gyros[strapdown["gyro"]]
            filter_["measured_rad_s"] = own["rate_rad_s"] + filter_["known_bias_rad_s"]
            strapdown["modelled_rad_s"], filter_["rounding_variance"] = (
                own["rate_rad_s"],
                gyro.step_rad**2 / 12,
            )
            filter_["bias_limit_rad_s"] = _BIAS_SIGMAS * gyro.bias_sigma_rad_s + _BIAS_MARGIN_RAD_S
            gains = np.where(np.eye(3), gyro.scale_error, gyro.misalignment_rad).ravel()
            described = np.diag(np.array([*[gyro.bias_sigma_rad_s] * 3, *gains]) ** 2)
            built = described + block_diag(np.zeros((3, 3)), self._unstated_gains(gyro))
        filter_["nominal"][BIAS:GAIN], filter_["nominal"][GAIN:OFFSETS] = filter_["known_bias_rad_s"], 0.0
        filter_["eased"] = filter_["nominal"][:OFFSETS]
        self._forget(slice(BIAS, OFFSETS), built, described)

    def change_gyro(self) -> None:
        """To the first that works, if the one in use does not. What that did to the attitude is doubted."""
        gyros, working = self._context.rig.of(Gyro), self._context.health.working("gyro")
        if self.sensors_see_all:  # They can then stand in for one that is near the end of its range.
            working &= self.gyros["share_of_range"] < (
                _WITHIN_RANGE if self.gyro is None else SATURATED_SHARE
            )
        working = [gyro for gyro, works in zip(gyros, working, strict=True) if works]
        gyro = self.gyro if self.gyro in working else next(iter(working), None)
        if gyro is not self.gyro:
            self.use(gyro)
            self.disbelieve_rig()
            for index, own in enumerate(self.observations):
                self.doubt_gyro(2 * own["miss_lab_rad"] + _CHANGE_RAD, np.zeros(3))
                self.forget_delay(own)
                self.doubt_sensor(index, _CHANGE_RAD, mount_too=True)

    def learnt_delay_s(self, own: Record) -> float:
        return float(self.filter["nominal"][state]) if (state := _delay_state(own)) else 0.0

    def forget_delay(self, own: Record) -> None:
        """For a sensor whose delay may have been bent to fit a faulty gyro."""
        if state := _delay_state(own):
            self.filter["nominal"][state] = 0.0
            self._forget(slice(state, state + 1), np.full((1, 1), _DELAY_SIGMA_S**2), np.zeros((1, 1)))

    def is_covered(self, device: Device) -> bool:
        """Whether other usable sensors see every axis that this one does."""
        unusable = [device, *self._context.health.unusable()]
        others = (self.shares[other.name].sees_lab for other in self.devices if other not in unusable)
        seen = span([locked_axes(self._context.rig), *others])
        return not len(beyond(self.shares[device.name].sees_lab, seen, 0.9))

    @contextmanager
    def trial(self, reading: Record) -> Iterator[None]:
        """Within this the filter is as at its start. All that is done to it or the reading is undone."""
        parts = [
            np.asarray(self.filter),
            self.observations,
            np.asarray(reading),
            *(aid.sensors for aid in self.aids),
        ]
        saved = [part.copy() for part in parts]
        self.filter["nominal"][OFFSETS:], self.filter["afresh"] = 0.0, True
        try:
            yield
        finally:
            for part, before in zip(parts, saved, strict=True):
                part[...] = before

    def _unstated_gains(self, gyro: Gyro) -> Array:
        """The covariance of E from a turn of the mount, scale errors and skewed axes, if they can be learnt.

        About an axis that no other sensor sees, it is the gyro that defines the frame.
        """
        rig = self._context.rig
        seen = beyond(np.eye(3), unseen_axes(rig))
        turns = [np.cross(axis, np.eye(3)).ravel() * gyro.mount_sigma_rad for axis in seen]
        scales = [np.outer(axis, axis).ravel() * _SCALE_SIGMA for axis in seen]
        skews = [
            (np.outer(a, b) + np.outer(b, a)).ravel() * _SKEW_SIGMA_RAD for a, b in combinations(seen, 2)
        ]
        causes = np.reshape([*turns, *scales, *skews], (-1, 9))
        return causes.T @ causes

    def align(self) -> None:
        """Starts again from the attitude that fits the newest readings. The gyro's states are kept."""
        filter_, observations, before = self.filter, self.observations, quat(self.filter["quat"])
        filter_["nominal"][OFFSETS:], filter_["afresh"], filter_["log_odds"] = 0.0, True, _FIRST_LOG_ODDS
        self.fit()
        self._lay_out_offsets()
        unseen = unseen_axes(self._context.rig, quat(filter_["quat"]))
        level = beyond(unseen, np.eye(3)[2:], 0.99)
        covariance = np.diag(filter_["free_axes"]) * _UNKNOWN_RAD**2
        covariance -= level.T @ level * (_UNKNOWN_RAD**2 - START_TILT_SIGMA_RAD**2)
        self._forget(slice(0, BIAS), covariance, covariance)
        filter_["corrected_lab_rad"] += to_rotvec(compose(quat(filter_["quat"]), conjugate(before)))
        for name in ("agreed", "rejected_in_a_row", "lean", "lean_lab_rad"):
            observations[name] = 0
        observations["agreed_ns"] = filter_["t_ns"]
        self.fuse()
        filter_["afresh"] = False

    def fit(self) -> None:
        """Gauss-Newton steps on the sensors that define the frame. It leaves their observations pending."""
        filter_, observations = self.filter, self.observations
        defining = np.array([len(self.shares[device.name].defines_lab) > 0 for device in self.devices], bool)
        for _ in range(30):
            observations["pending"] = False
            for observe in self.observe:
                observe()
            step_lab_rad = _best_turn(observations, defining, filter_["free_axes"])
            if norm(step_lab_rad) < 1e-5:
                break
            step = from_rotvec(step_lab_rad * min(1.0, 1.0 / norm(step_lab_rad)))
            filter_["quat"] = normalised(compose(step, quat(filter_["quat"])))

    def _lay_out_offsets(self) -> None:
        """Gives each sensor a state for every turn that it does not define, and one for its delay."""
        rig, attitude = self._context.rig, quat(self.filter["quat"])
        self.shares, to_lab = frame_shares(rig, attitude), np.array(matrix_of(attitude))
        names = [device.name for device in self.devices]
        self.observations["ranked"] = ranked = [names.index(name) for name in self.shares]
        by_gravity = [self.shares[d.name].defines_lab for d in self.devices if aid_of(d).FEELS_GRAVITY]
        vertical_is_known = len(span([locked_axes(rig), *by_gravity])) > 0
        sigmas: list[float] = []
        for index in ranked:
            device, own, (sees, defines) = (
                self.devices[index],
                self.observations[index],
                self.shares[names[index]],
            )
            aid, sigma_rad = aid_of(device), device.mount_sigma_rad
            mounts = beyond(np.eye(3), defines) @ to_lab
            labs = beyond(np.eye(3)[:2] if aid.FEELS_GRAVITY else sees, defines)
            if aid.FEELS_GRAVITY and vertical_is_known:
                labs = labs[:0]
            if aid.HEADING_ONLY and len(defines):  # Its lean cannot be told from the field's unevenness.
                mounts = mounts[:0]
            more = [*[sigma_rad] * len(mounts), *[_LAB_SHARE * sigma_rad] * len(labs), _DELAY_SIGMA_S]
            has_room = OFFSETS + len(sigmas) + len(more) <= MAX_STATES
            own["first_state"] = own["mounts"] = own["offsets"] = 0
            own["least_variance"] = 0.0 if has_room else (3 * sigma_rad) ** 2
            if has_room and len(sees):
                own["first_state"], own["mounts"], own["offsets"] = (
                    OFFSETS + len(sigmas),
                    len(mounts),
                    len(more) - 1,
                )
                own["axes"][: own["offsets"]] = np.vstack([mounts, labs])
                sigmas += more
        self.filter["states"] = self.beliefs["states"][BUILT] = OFFSETS + len(sigmas)
        variances = np.diag(np.square([*sigmas, *[0.0] * (MAX_STATES - OFFSETS - len(sigmas))]))
        self._forget(slice(OFFSETS, None), variances, 0 * variances)

    def _forget(self, states: slice, built: Array, described: Array) -> None:
        for which, fresh in ((BUILT, built), (DESCRIBED, described)):
            covariance = self.beliefs[which]["covariance"]
            covariance[states, :] = covariance[:, states] = self.beliefs[which]["error"][states] = 0.0
            covariance[states, states] = fresh

    def doubt_gyro(self, miss_lab_rad: Array, drift_lab_rad_s: Array) -> None:
        """Opens the belief as built to a miss and a drift of this size, from the gyro's bias or its gains."""
        covariance, free = self.beliefs[BUILT]["covariance"], self.filter["free_axes"]
        drift_rad_s = np.array(unrotate(quat(self.filter["quat"]), vec(drift_lab_rad_s)))
        covariance[:BIAS, :BIAS] += _about(miss_lab_rad) * np.outer(free, free)
        possible = min(1.0, 0.5 * self.filter["bias_limit_rad_s"] / (np.linalg.norm(drift_rad_s) + 1e-12))
        covariance[BIAS:GAIN, BIAS:GAIN] += _about(possible * drift_rad_s)
        rate_rad_s = self.filter["rate_rad_s"]
        if norm(vec(rate_rad_s)) > self.filter["still_rad_s"]:
            gains = np.outer(drift_rad_s, rate_rad_s).ravel() / (rate_rad_s @ rate_rad_s)
            gains *= min(1.0, 0.05 / (np.linalg.norm(gains) + 1e-12))
            covariance[GAIN:OFFSETS, GAIN:OFFSETS] += np.outer(gains, gains)

    def doubt_sensor(self, index: int, miss_rad: float, mount_too: bool) -> None:
        """Opens it to a miss of this size from the sensor's delay, and maybe from its mount."""
        own, covariance = self.observations[index], self.beliefs[BUILT]["covariance"]
        own["lean"] = own["lean_lab_rad"] = 0.0
        offsets, delay = own["first_state"] + np.arange(own["offsets"]), _delay_state(own)
        covariance[offsets, offsets] += mount_too * miss_rad**2
        rate_rad_s = norm(vec(own["rate_rad_s"]))
        if delay and rate_rad_s > self.filter["still_rad_s"]:
            covariance[delay, delay] += min(miss_rad / rate_rad_s, 2 * _DELAY_SIGMA_S) ** 2

    def disbelieve_rig(self) -> None:
        self.filter["log_odds"] = -MAX_LOG_ODDS


def _gyro_records(context: Context) -> Records:
    gyros = context.rig.of(Gyro)
    records = records_from(GYRO, gyros)
    for record, gyro in zip(records, gyros, strict=True):
        rate_hz = gyro.rate_hz or context.rig.rate_hz
        stated = gyro.noise_rad_rts**2 * rate_hz + (gyro.step_rad * rate_hz) ** 2 / 3
        record["sample_s"], record["stated_variance"] = 1 / rate_hz, max(stated, LEAST_RATE_NOISE_RAD_S**2)
        record["learnt_variance"] = stated or 1e-3**2
    return records


def _about(vector: Array) -> Array:
    """A covariance that is mostly along a vector, and of its size."""
    return np.asarray(np.outer(vector, vector) + 0.02 * (vector @ vector) * np.eye(3))


def rows_in_use(observations: Records) -> Array:
    """Which of each observation's three rows are in use."""
    return np.asarray(np.arange(3) < observations["rows"][:, None])


def _best_turn(observations: Records, defining: Array, free_axes: Array) -> Vec:
    """By least squares, so zero about axes that no row sees. Other sensors only fill in for blind ones."""
    used = rows_in_use(observations) & observations["pending"][:, None]
    sensitivities = observations["sensitivity_lab"] * free_axes
    sensitivities[observations["heading_only"], :, :2] = 0.0
    variances = observations["variance"] + np.where(defining, 1e-10, 0.1**2)[:, None]
    rows, weights = sensitivities[used], 1 / variances[used]
    information = (rows.T * weights) @ rows + np.eye(3) / _UNKNOWN_RAD**2
    return Vec(*np.linalg.solve(information, rows.T @ (weights * observations["residual_rad"][used])))


def _delay_state(own: Record) -> int:
    """As `delay_state`, which would be compiled in mid-flight if it were called from Python."""
    return int(own["first_state"] and own["first_state"] + own["offsets"])
