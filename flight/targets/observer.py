"""The momentum observer of Thienel and Sanner, which estimates a tumbling target's attitude and rate.

With q_m the measured attitude, R_m its matrix, q̃ = q̂⁻¹ ⊗ q_m, e its vector part and ĥ in lab axes:

    dq̂/dt = ½ q̂ ⊗ R(q̃) (I⁻¹ R_mᵀ ĥ + k e)                                              (10)
    dĥ/dt = T̂ + (β/2) R_m I⁻¹ e − σ ĥ                                                    (11, 14)

Between readings it is q̃ that is held, since holding q_m would lag by half a sample. The leakage σ acts only
while |ĥ| is above its bound. T̂ is the gravity gradient 3 n² r̂ × I r̂, with r̂ = (cos nt, sin nt, 0).
"""

import math

import numpy as np

from airbearing.core.errors import spelt, suggestion
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.rotation import (
    Quat,
    angle_of,
    compose,
    normalised,
    quat,
    relative,
    rotate,
    turned,
    unrotate,
    vector_part,
)
from airbearing.core.tables import NO_ROTATION, NonNegative, Positive, Table
from airbearing.core.vector import ZERO, Vec, cross, inline, mat, norm, put, vec
from airbearing.drivers.body import Inertia
from airbearing.drivers.device import Device
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.targets._target_sensors import (
    attitude_at,
    extend,
    inputs_of,
    new_trail,
    relative_attitude_sensors,
    sample_period_s,
)

_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
_HOLD_SAMPLES = 1.5
"""A correction is dropped after this long, so that the estimate coasts while the target is hidden."""

_ESTIMATE = layout(
    known=bool,
    age_s=float,  # Of the last reading.
    quat=4,
    rate_rad_s=3,  # In the target's axes, as is the acceleration.
    acceleration_rad_s2=3,
    momentum_lab_nms=3,
    innovation_rad=float,
)
_MODEL = layout(
    period_s=float,
    hold_s=float,
    mount_quat=4,
    inertia_kg_m2=(3, 3),
    inverse_inertia=(3, 3),
    k=float,
    beta=float,
    leakage_per_s=float,
    max_momentum_nms=float,
    orbit_rad_s=float,
    t_s=float,
    arrived_s=float,
    innovation_quat=4,
)


class _Settings(Table):
    sensor: str | None = None
    """By default the rig's first."""
    inertia_kg_m2: Inertia = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    """The target's. Only the ratios matter; the default is a body that turns at a constant rate."""
    bandwidth_rad_s: Positive | None = None
    """Sets the two gains that are left out."""
    k: Positive | None = None
    """The attitude gain, in 1/s."""
    beta: Positive | None = None
    """The momentum gain, which carries the square of the inertia."""
    max_momentum_nms: Positive = math.inf
    """The leakage acts above this."""
    leakage_per_s: NonNegative = 1e-3
    orbit_period_s: Positive = math.inf
    """Of a circular orbit about the lab's z, for the gravity gradient."""


class Observer(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig, settings = context.rig, context.settings("observer", _Settings)
        sensors = {sensor.name: sensor for sensor in relative_attitude_sensors(rig)}
        if not sensors:
            raise UnsuitableError("the rig has no sensor of a target's attitude")
        name = spelt(settings.sensor or next(iter(sensors)), sensors)
        if name not in sensors:
            raise (context.key / "observer" / "sensor").error(
                f"cannot be '{name}'; {suggestion(name, sensors)}"
            )
        self.sensor = sensor = sensors[name]
        sample_s = sample_period_s(rig, sensor)
        k, beta = _gains(context, settings, sample_s + getattr(sensor, "delay_s", 0.0))
        model = new_record(
            _MODEL,
            period_s=context.period_s,
            hold_s=_HOLD_SAMPLES * sample_s,
            mount_quat=getattr(sensor, "mount_quat", NO_ROTATION),
            inertia_kg_m2=settings.inertia_kg_m2,
            inverse_inertia=np.linalg.inv(settings.inertia_kg_m2),
            k=k,
            beta=beta,
            leakage_per_s=settings.leakage_per_s,
            max_momentum_nms=settings.max_momentum_nms,
            orbit_rad_s=math.tau / settings.orbit_period_s,
        )
        self.estimate = context.frame.record("/observer", _ESTIMATE)
        self.estimate["quat"] = NO_ROTATION
        self.observe = bind(
            _observe, context.state, self.estimate, model, new_trail(rig), *inputs_of(context, sensor)
        )

    def can_do_without(self, device: Device) -> bool | None:
        return True if device is self.sensor else None


def _gains(context: Context, settings: _Settings, delay_s: float) -> tuple[float, float]:
    """Each principal axis obeys s² + (k/2) s + β/(4 I²) = 0; the default damps the middle one critically."""
    least, middle, _ = np.linalg.eigvalsh(settings.inertia_kg_m2)
    bandwidth_rad_s = settings.bandwidth_rad_s or min(2.0, 0.1 / delay_s) * least / middle
    k = settings.k or 4 * bandwidth_rad_s
    beta = settings.beta or (k * middle / 2) ** 2
    if max(k / 2, beta / (2 * k * least**2)) * delay_s >= 1:
        raise (context.key / "observer").error(
            f"with a reading {delay_s:g} s old these gains are too high to be stable: "
            f"keep k under {2 / delay_s:.3g} and beta under {2 * k * least**2 / delay_s:.3g}"
        )
    return k, float(beta)


@inline
def _slopes(model: Record, q: Quat, momentum_lab_nms: Vec, t_s: float) -> tuple[Vec, Vec]:
    """The rate at which q̂ turns, and dĥ/dt."""
    innovation, inverse_inertia = quat(model.innovation_quat), mat(model.inverse_inertia)
    measured, e = compose(q, innovation), vector_part(innovation)
    rate_rad_s = rotate(innovation, inverse_inertia @ unrotate(measured, momentum_lab_nms) + e * model.k)
    phase_rad = model.orbit_rad_s * t_s
    radial = unrotate(measured, Vec(math.cos(phase_rad), math.sin(phase_rad), 0.0))
    gradient_nm = cross(radial, mat(model.inertia_kg_m2) @ radial) * (3.0 * model.orbit_rad_s**2)
    leakage_per_s = model.leakage_per_s if norm(momentum_lab_nms) > model.max_momentum_nms else 0.0
    torque_lab_nm = rotate(measured, gradient_nm + inverse_inertia @ e * (0.5 * model.beta))
    return rate_rad_s, torque_lab_nm - momentum_lab_nms * leakage_per_s


@inline
def _advance(estimate: Record, model: Record, step_s: float) -> None:
    """One Runge-Kutta step, with the turn since its start as a rotation vector."""
    start, start_lab_nms = quat(estimate.quat), vec(estimate.momentum_lab_nms)
    turn_rad_s = torque_lab_nm = mean_rad_s = mean_lab_nm = ZERO
    for fraction, weight in _STAGES:
        elapsed_s = fraction * step_s
        turn_rad, momentum_lab_nms = turn_rad_s * elapsed_s, start_lab_nms + torque_lab_nm * elapsed_s
        rate_rad_s, torque_lab_nm = _slopes(
            model, turned(start, turn_rad), momentum_lab_nms, model.t_s + elapsed_s
        )
        coning_rad_s = cross(turn_rad, rate_rad_s)
        turn_rad_s = rate_rad_s + coning_rad_s * 0.5 + cross(turn_rad, coning_rad_s) / 12.0
        mean_rad_s, mean_lab_nm = mean_rad_s + turn_rad_s * weight, mean_lab_nm + torque_lab_nm * weight
    put(estimate.quat, turned(start, mean_rad_s * step_s))
    put(estimate.momentum_lab_nms, start_lab_nms + mean_lab_nm * step_s)


@kernel
def _observe(
    state: Record, estimate: Record, model: Record, trail: Records, reading: Record, watch: Record
) -> None:
    if not state.attitude_known:
        return
    extend(trail, state, model.period_s)
    if state.t_s - model.arrived_s > model.hold_s + 0.5 * model.period_s:
        put(model.innovation_quat, NO_ROTATION)
    if estimate.known:
        _advance(estimate, model, state.t_s - model.t_s)
    if not math.isfinite(estimate.quat[3]):
        estimate.known = False
        put(estimate.quat, NO_ROTATION)
        put(estimate.momentum_lab_nms, ZERO)
    estimate.age_s += state.t_s - model.t_s
    model.t_s, q, inverse_inertia = state.t_s, quat(estimate.quat), mat(model.inverse_inertia)
    momentum_lab_nms, seen = vec(estimate.momentum_lab_nms), quat(reading.target_quat)

    # The first reading may have come while the attitude was not known yet.
    new = watch.fresh or (not estimate.known and watch.usable and reading.valid)
    if new and norm(vector_part(seen)) + abs(seen.w) > 0.5:
        taken_s = reading.t_ns * 1e-9
        to_lab = compose(attitude_at(trail, state, model.period_s, taken_s), quat(model.mount_quat))
        since_rad = inverse_inertia @ unrotate(q, momentum_lab_nms) * (state.t_s - taken_s)
        measured = turned(compose(to_lab, normalised(seen)), since_rad)
        if not estimate.known:
            q, estimate.known = measured, True
            put(estimate.quat, q)
        put(model.innovation_quat, relative(q, measured))
        model.arrived_s, estimate.age_s = state.t_s, state.t_s - taken_s
        estimate.innovation_rad = angle_of(quat(model.innovation_quat))

    # The rate at which q̂ turns holds the noisy k e, so the reference takes its rate from ĥ.
    momentum_nms = unrotate(q, momentum_lab_nms)
    rate_rad_s = inverse_inertia @ momentum_nms
    torque_nm = unrotate(q, _slopes(model, q, momentum_lab_nms, state.t_s)[1])
    put(estimate.rate_rad_s, rate_rad_s)
    put(estimate.acceleration_rad_s2, inverse_inertia @ (torque_nm - cross(rate_rad_s, momentum_nms)))
