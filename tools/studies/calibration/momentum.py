"""The platform's balance of momentum, which is linear in all that is unknown.

In body axes, with u the lab's up, W the weight, r the centre of mass and h what the moving parts carry,

    H + ∫ ω × H dt = ∫ (W u × r + turbine u − drag ω + thrust) dt + constant,    H = I ω + h.

In this form no reading is differentiated, and the attitude enters only through gravity. The gyro's errors and
the delay between it and the actuators' readings are fitted too, so that they widen the uncertainty.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.integrate import cumulative_trapezoid

from airbearing.core.errors import InputError
from airbearing.core.messages import Mode
from airbearing.core.vector import Array
from airbearing.tools.studies.calibration.carried import Carried
from airbearing.tools.studies.calibration.fit import Fit, Term, enough
from airbearing.tools.studies.calibration.recording import Mask, Recording, block_means, block_size

ELEMENTS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
OFFSET_PRIOR_M = 2e-3
_BLOCK_S, _FINEST_S = 0.2, 0.005
_LEAST_NOISE_RAD_RTS, _LEAST_GAIN_ERROR = 2e-6, 3e-5
_DELAY_S = 0.03
_LEAST_TILT_RAD = 2e-3
"""Below it, errors in the attitude would pass for tilts."""
_STOP_CLEARANCE_RAD = math.radians(1)
_UNITS = np.eye(3)
_SYMMETRIC = [np.sign(np.outer(_UNITS[i], _UNITS[j]) + np.outer(_UNITS[j], _UNITS[i])) for i, j in ELEMENTS]


def tensor(elements: Array) -> Array:
    return np.asarray(elements[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]])


def elements(inertia_kg_m2: Array) -> Array:
    return np.array([inertia_kg_m2[at] for at in ELEMENTS])


class MomentumBalance:
    def __init__(self, recording: Recording) -> None:
        self._rig = rig = recording.rig
        self._gyro, angle = recording.body_angle()
        if angle.spacing_s > max(1.01 * _BLOCK_S, 1.5 / (self._gyro.rate_hz or rig.rate_hz)):
            raise InputError(f"the log has a reading every {angle.spacing_s:.2g} s; it needs 5 Hz or more")
        t_s = angle.even_times(_FINEST_S)
        self._step_s = float(t_s[1] - t_s[0])
        self._block, self._axes = block_size(_BLOCK_S, self._step_s), rig.free_axes > 0
        attitude = recording.attitude()
        lab_axes = attitude.at(t_s)
        earth_rad_s = rig.lab.earth_rate_lab_rad_s @ lab_axes
        self._up = lab_axes[:, 2] * rig.free_axes
        self._in_lab_rad_s = (angle.at(t_s, derivative=1) - earth_rad_s) * rig.free_axes
        self._rate_rad_s = self._in_lab_rad_s + earth_rad_s
        self._carried = Carried(recording, t_s, self._rate_rad_s)
        self._weight_n = rig.weight_n
        good = angle.covers(t_s) & attitude.covers(t_s) & self._carried.known
        good &= np.arccos(np.clip(self._up[:, 2], -1, 1)) < rig.body.tilt_stop_rad - _STOP_CLEARANCE_RAD
        # Before it is armed, a platform is often in someone's hands.
        armed = self._blocks(good & (recording.held("state", "mode", t_s) == Mode.ARMED))
        self._armed = enough(armed)
        self.good = armed if self._armed else self._blocks(good)
        self._tilt_sigma_rad = 0.0
        if "/estimator" in recording.channels:
            self._tilt_sigma_rad = np.median(recording["estimator"]["attitude_sigma_lab_rad"][:, :2])
        self.t_s = block_means(t_s, self._block)

    def fit(self, inertia_kg_m2: Array, steady_torque: bool) -> Fit:
        """`inertia_kg_m2` is a guess, for the effect of the gyro's errors."""
        carried, gyro, rate, in_lab = self._carried, self._gyro, self._rate_rad_s, self._in_lab_rad_s
        shift_nm = self._weight_n * np.cross(self._up, carried.cg_shift_m)
        given_nms = carried.impulse_nms + self._integral(shift_nm) - self._turning(carried.momentum_nms)
        total_nms = rate @ inertia_kg_m2 + carried.momentum_nms

        def misread(error_rad_s: Array) -> Array:
            return self._turning(error_rad_s @ inertia_kg_m2) + self._integral(
                np.cross(error_rad_s, total_nms)
            )

        largest_kg_m2, everywhere = float(inertia_kg_m2.max()), np.ones((len(rate), 1))
        gain_errors = np.hypot(np.where(_UNITS, gyro.scale_error, gyro.misalignment_rad), _LEAST_GAIN_ERROR)
        gravity = (-self._weight_n * self._integral(np.cross(self._up, axis)) for axis in _UNITS)
        drags = (in_lab, in_lab * np.linalg.norm(in_lab, axis=1, keepdims=True), -self._up)
        thrust_nm, change_nm = np.gradient([carried.impulse_nms, carried.momentum_nms], self._step_s, axis=1)
        stated = np.array(self._rig.body.inertia_kg_m2)
        terms = {
            "inertia": Term(self._inertia_columns(rate), 10 * stated.max(), elements(stated)),
            "offset": Term(self._columns(gravity), OFFSET_PRIOR_M, self._rig.body.cg_offset_m),
            "drag and turbine": Term(
                self._columns(map(self._integral, drags)), largest_kg_m2 * np.array([0.1, 0.1, 1e-3])
            ),
            "gyro gain": Term(
                self._columns(misread(np.outer(part, axis)) for axis in _UNITS for part in rate.T),
                gain_errors.ravel(),
            ),
            "gyro bias": Term(
                self._columns(misread(everywhere * axis) for axis in _UNITS), gyro.bias_sigma_rad_s + 1e-5
            ),
            "delay": Term(self._columns([thrust_nm - self._turning(change_nm)]), _DELAY_S),
        }
        if steady_torque:
            columns = self._columns(-self._integral(everywhere * axis) for axis in _UNITS)
            terms["steady torque"] = Term(columns, 0.01 * largest_kg_m2)
        return Fit(
            self._columns([given_nms])[..., 0], terms, self.good, self._least_levels(inertia_kg_m2, total_nms)
        )

    def weighed(self) -> Mask:
        """For each part of the offset, whether gravity acts on it in a way that no other part mimics."""
        up = block_means(self._up, self._block)[self.good]
        least = max(_LEAST_TILT_RAD, 5 * self._tilt_sigma_rad)
        if not self._armed and np.linalg.norm(up.std(axis=0)) < least:
            return np.zeros(3, bool)  # It may be seated.
        across = np.eye(3) * (up**2).sum(axis=1).mean() - up.T @ up / len(up)
        return np.asarray(np.diag(np.linalg.inv(across + 1e-12 * np.eye(3))) < least**-2)

    def noise_columns(self) -> Array:
        """The inertia's columns if the gyro's noise were the only motion."""
        steps_rad_s = np.diff(self._rate_rad_s, n=2, axis=0)
        seen_rad_s = np.sqrt(np.mean(steps_rad_s**2) / 6) * (self._gyro.noise_rad_rts == 0)
        noise_rad_s = max(self._noise_rad_rts() / math.sqrt(self._step_s), seen_rad_s)
        draws = np.random.default_rng(0).standard_normal(self._rate_rad_s.shape)
        return self._inertia_columns(noise_rad_s * draws * self._axes)

    def _noise_rad_rts(self) -> float:
        return max(self._gyro.noise_rad_rts, _LEAST_NOISE_RAD_RTS)

    def _least_levels(self, inertia_kg_m2: Array, total_nms: Array) -> Array:
        """What the gyro is known to add through I ω and ∫ ω × H, whatever a short run may suggest."""
        block_s = self._block * self._step_s
        gyro = np.array([self._noise_rad_rts() ** 2 / block_s, self._gyro.bias_walk_rad_s_rts**2 * block_s])
        squares = (total_nms**2).mean(axis=0)
        levels = np.zeros((3, 4))
        levels[:, 1:3] += np.outer(np.diag(inertia_kg_m2) ** 2, gyro)
        levels[:, 2:4] += np.outer((squares.sum() - squares) * block_s**2, gyro)
        return levels[self._axes]

    def _inertia_columns(self, rate_rad_s: Array) -> Array:
        return self._columns(self._turning(rate_rad_s @ element) for element in _SYMMETRIC)

    def _turning(self, momentum_nms: Array) -> Array:
        return momentum_nms + self._integral(np.cross(self._rate_rad_s, momentum_nms))

    def _integral(self, values: Array) -> Array:
        return np.asarray(cumulative_trapezoid(values, dx=self._step_s, axis=0, initial=0))

    def _columns(self, series: Iterable[Array]) -> Array:
        return np.stack([block_means(values[:, self._axes], self._block) for values in series], axis=2)

    def _blocks(self, good: Mask) -> Mask:
        return np.asarray(block_means(good.astype(float), self._block) == 1.0)
