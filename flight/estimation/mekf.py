"""The multiplicative EKF for attitude and gyro bias: how it starts, whom it trusts, how it recovers."""

import math

import numpy as np

from airbearing.core import plugins
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, cell, new_record
from airbearing.core.rotation import Quat, compose, from_rotvec, normalised, quat, rotate, turned
from airbearing.core.tables import NO_ROTATION, Positive, Quaternion, Table
from airbearing.core.vector import Array, Vec, norm, put, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.components import Estimator
from airbearing.flight.context import Context
from airbearing.flight.estimation import _filter
from airbearing.flight.estimation._aid import Aid
from airbearing.flight.estimation._filter import BIAS, GAIN, correct, discount, show
from airbearing.flight.estimation._strapdown import STRAPDOWN, propagate

_AIDS = "airbearing.flight.estimation.aids"
_TRAIL_S = 2.5
_START_SIGMA_RAD = 1.0
_LINEAR_RAD = 0.1
_LOCKOUT_NS, _LOCKOUT_READINGS = 400_000_000, 5
_LOCKED_OUT, _TURNED_FAR = 1, 2


class _Settings(Table):
    start_quat: Quaternion = NO_ROTATION
    """The attitude to assume about axes that no sensor sees."""
    max_acceleration_rad_s2: Positive = 50.0
    """A gyro reading that implies more is dropped as a spike."""


class Mekf(Estimator):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig, frame, settings = context.rig, context.frame, context.settings("mekf", _Settings)
        self.filter = new_record(_filter.FILTER, quat=settings.start_quat)
        shown = frame.record("/estimator", _filter.SHOWN)
        trail = np.zeros(math.ceil(_TRAIL_S * rig.rate_hz) + 3, _filter.TRAIL)
        trail["quat"] = NO_ROTATION
        self._strapdown = new_record(
            STRAPDOWN,
            earth_rate_lab_rad_s=rig.lab.earth_rate_lab_rad_s,
            max_acceleration_rad_s2=settings.max_acceleration_rad_s2,
        )
        self._use_gyro(0)
        gyros = context.readings["gyro"], context.watches["gyro"]
        self._propagate = bind(propagate, self.filter, self._strapdown, trail, *gyros)

        kinds = [kind for kind in plugins.names_in(_AIDS) if kind in rig.devices]
        self._devices = [device for kind in kinds for device in rig.devices[kind]]
        names, hide = [device.name for device in self._devices], _filter.OBSERVATION_NOT_LOGGED
        self._observations = frame.records("/residual", _filter.OBSERVATION, names, sparse=True, hide=hide)
        self._aids, self._warming_up = [], []
        for kind in kinds:
            first = self._devices.index(rig.devices[kind][0])
            own = self._observations[first : first + len(rig.devices[kind])]
            aid = plugins.built_in(_AIDS, kind, Aid)(context, kind, self.filter, trail, own)
            self._aids.append(aid.run)
            self._warming_up.append(aid.warming_up)
        self._fuse = bind(_fuse, context.state, self.filter, self._observations, shown)
        self._known = cell(context.state, "attitude_known")
        self.update = self._update

    def _update(self) -> None:
        if self._propagate():
            self.context.fault("gyro_spike", "a gyro reading was dropped")
        if not self._known[0]:
            self._start()
            return
        for aid in self._aids:
            aid()
        trouble = self._fuse()
        if trouble == _TURNED_FAR:
            self._align()
        elif trouble:
            self._resolve_lockout()

    def can_do_without(self, device: Device) -> bool | None:
        if isinstance(device, Gyro):
            working = np.flatnonzero(self.context.health.working("gyro"))
            if len(working) and self._strapdown["gyro"] not in working:
                self._use_gyro(working[0])
            return len(working) > 0
        if device not in self._devices:
            return None
        return self._covered(self._devices.index(device), self._trusted())

    def _use_gyro(self, index: int) -> None:
        gyro, strapdown = self.context.rig.of(Gyro)[index], self._strapdown
        for name in ("mount_quat", "noise_rad_rts", "bias_walk_rad_s_rts"):
            strapdown[name] = getattr(gyro, name)
        rate_hz = gyro.rate_hz or self.context.rig.rate_hz
        strapdown["rate_noise_rad_s"] = gyro.noise_rad_rts * math.sqrt(rate_hz) + gyro.step_rad * rate_hz
        strapdown["gyro"], strapdown["counting"] = index, False
        self.filter["rounding_variance"] = gyro.step_rad**2 / 12
        self.filter["bias_rad_s"] = rotate(Quat(*gyro.mount_quat), Vec(*gyro.bias_rad_s))
        self.filter["gain_error"] = 0.0
        gain_sigmas = np.where(np.eye(3), gyro.scale_error, gyro.misalignment_rad).ravel()
        self._restart(slice(BIAS, None), np.array([*[gyro.bias_sigma_rad_s] * 3, *gain_sigmas]))

    def _restart(self, states: slice, sigmas: Array) -> None:
        """Forgets all that was learnt of these error states."""
        covariance = self.filter["covariance"]
        covariance[states, :] = covariance[:, states] = 0.0
        covariance[states, states] = np.diag(sigmas**2)

    def _start(self) -> None:
        if any(warming_up() for warming_up in self._warming_up):
            return
        awaited = self.context.health.awaited()
        if self.filter["trail_length"] and not any(
            d in awaited and not d.MAY_BE_BLIND for d in self._devices
        ):
            self._known[0] = True
            self._align()

    def _align(self) -> None:
        """Finds the attitude that fits the newest readings by Gauss-Newton steps, and restarts from it."""
        self.filter["recompute"] = True
        for _ in range(30):
            self._observations["pending"] = False
            for aid in self._aids:
                aid()
            step_lab_rad = _fit(self._observations[self._observations["pending"]])
            if norm(step_lab_rad) < 1e-5:
                break
            step = from_rotvec(step_lab_rad * min(1.0, 1.0 / norm(step_lab_rad)))
            self.filter["quat"] = normalised(compose(step, quat(self.filter["quat"])))
        self.filter["recompute"] = False
        self._restart(slice(0, BIAS), np.full(3, _START_SIGMA_RAD))
        self._observations["rejected_in_a_row"] = 0
        self._fuse()

    def _resolve_lockout(self) -> None:
        """Either a sensor is wrong or the estimate is. Other sensors that confirm the estimate decide it."""
        observations = self._observations
        worst = int(np.argmax(observations["rejected_in_a_row"]))
        device = self._devices[worst]
        if self._covered(worst, self._trusted() & (observations["rejected_in_a_row"] == 0)):
            observations["rejected_in_a_row"][worst] = 0
            self.context.fault("sensor_disagrees", f"{device.name} disagrees with the other sensors", device)
            return
        # A jump in the gyro's bias would explain the residual too, so the bias is let loose as well.
        locked_s = (observations["t_ns"][worst] - observations["rejected_since_ns"][worst]) / 1e9
        drift_rad_s = min(0.5, float(np.linalg.norm(observations["residual_rad"][worst])) / locked_s)
        self.filter["covariance"][BIAS:GAIN, BIAS:GAIN] += np.eye(3) * drift_rad_s**2
        self.context.fault("estimator_reset", f"{device.name} had been rejected for {locked_s:.2f} s")
        self._align()

    def _trusted(self) -> Array:
        unusable = self.context.health.unusable()
        return np.array([device not in unusable for device in self._devices])

    def _covered(self, index: int, others: Array) -> bool:
        """Whether `others` see every direction of attitude that this device does."""
        seen = _directions(self._observations[others & (np.arange(len(others)) != index)])
        own = _directions(self._observations[index : index + 1])
        blindness = np.linalg.inv(seen.T @ seen + 1e-3 * np.eye(3))
        return bool((np.einsum("ij,jk,ik->i", own, blindness, own) < 10).all())


def _used(observations: Records, field: str) -> Array:
    return observations[field][np.arange(3) < observations["rows"][:, None]]  # type: ignore[no-any-return]


def _directions(observations: Records) -> Array:
    rows = _used(observations, "sensitivity_lab")
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12)  # type: ignore[no-any-return]


def _fit(observations: Records) -> Vec:
    """The least-squares turn, which is zero about axes that no row sees."""
    rows, weights = _used(observations, "sensitivity_lab"), 1 / (_used(observations, "variance") + 1e-10)
    information = (rows.T * weights) @ rows + np.eye(3) / _START_SIGMA_RAD**2
    return Vec(*np.linalg.solve(information, rows.T @ (weights * _used(observations, "residual_rad"))))


@kernel
def _fuse(state: Record, filter_: Record, observations: Records, shown: Record) -> int:
    trouble = 0
    for index in range(len(observations)):
        observation = observations[index]
        if not observation.pending:
            continue
        observation.pending = False
        accepted, turn_lab_rad = correct(filter_, observation)
        if accepted:
            observation.rejected_in_a_row = 0
            trouble = _TURNED_FAR if norm(turn_lab_rad) > _LINEAR_RAD else trouble
            for later in range(index + 1, len(observations)):
                if observations[later].pending:
                    discount(observations[later], turn_lab_rad)
            continue
        if observation.rejected_in_a_row == 0:
            observation.rejected_since_ns = observation.t_ns
        observation.rejected += 1
        observation.rejected_in_a_row += 1
        lasted = observation.t_ns - observation.rejected_since_ns >= _LOCKOUT_NS
        trouble = _LOCKED_OUT if lasted and observation.rejected_in_a_row >= _LOCKOUT_READINGS else trouble
    show(filter_, shown)
    rate_rad_s = vec(filter_.rate_rad_s)
    put(state.quat, turned(quat(filter_.quat), rate_rad_s * (state.t_s - filter_.t_ns * 1e-9)))
    put(state.rate_rad_s, rate_rad_s)
    return trouble
