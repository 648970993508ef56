"""What the safety code knows of the platform's motion: whether it is still, and what pushes it.

An observer follows the total momentum under the torques that are known. How hard it must pull is the outside
torque: an imbalance, a cable, a hand.
"""

import math

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.rotation import quat, unrotate
from airbearing.core.vector import (
    Z_AXIS,
    ZERO,
    Vec,
    cross,
    dot,
    finite,
    inline,
    mat,
    norm,
    put,
    times,
    unit,
    vec,
)
from airbearing.flight.context import Context

SMOOTHING_S = 0.1
_OUTSIDE_MEMORY_S = 0.5
_NOISE_MEMORY_S = 2.0
_INERTIA_ERROR = 0.3
_WILD_RAD_S = math.radians(20)
_RECKONS_FROM_S = 2.0
"""The longest that a gyro may have been silent for braking to start without it."""

_MOTION = layout(
    axes=3,
    inverse_inertia=(3, 3),
    thrust_nm=3,  # Of the valves, over the last tick.
    up=3,  # The lab's z, as last known.
    blind=bool,  # Whether `rate_rad_s` is reckoned from the torques, for want of a gyro.
    rate_rad_s=3,
    mean_rate_rad_s=3,
    jitter_rad2_s2=float,  # The mean square of the rate's step from tick to tick.
    noise_rad_s=float,  # Of the mean rate.
    running=bool,
    expected_nms=3,
    slow_rate_rad_s=3,
    outside_nm=3,  # Less what a wrong inertia could explain.
    reckoned_nms=3,
    reckoned_s=float,
)


class Motion:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.record = new_record(_MOTION, axes=context.rig.free_axes, up=Z_AXIS)
        gyros = context.health.watches_of("gyro")
        self.follow = bind(_follow, context.state, self.record, gyros)
        """Every tick, once the stored momentum is known."""

    def weigh(self) -> None:
        """Once all actuators have added to the state's inertia."""
        inertia_kg_m2, axes = self._context.state["inertia_kg_m2"], self.record["axes"]
        self.record["inverse_inertia"] = np.linalg.pinv(inertia_kg_m2 * np.outer(axes, axes))

    @property
    def speed_rad_s(self) -> float:
        return math.hypot(*self.record["mean_rate_rad_s"])

    def slower_than(self, rate_rad_s: float) -> bool:
        """As far as the gyro's noise lets one tell."""
        return bool(self.speed_rad_s < rate_rad_s + 1.5 * self.record["noise_rad_s"])

    def can_reckon(self) -> bool:
        """Whether the gyro has only just fallen silent, so that the torques since then give the rate."""
        health = self._context.health
        gyros = health.status[[device.KIND == "gyro" for device in health.devices]]
        silent = gyros["lost"].any() and not gyros["isolated"].any()
        return bool(silent and self.record["reckoned_s"] < _RECKONS_FROM_S)


@kernel
def _follow(state: Record, motion: Record, gyros: Records) -> None:
    up, measured_rad_s = unrotate(quat(state.quat), Z_AXIS), times(vec(state.rate_rad_s), vec(motion.axes))
    if finite(up):
        put(motion.up, up)
    known_nm = vec(motion.thrust_nm) + (vec(state.known_torque_nm) if finite(up) else ZERO)
    momentum_nms = mat(state.inertia_kg_m2) @ measured_rad_s + vec(state.stored_momentum_nms)
    if not finite(momentum_nms):
        motion.running = False
        return
    reckoned_rad_s = _reckon(state, motion, gyros, momentum_nms, known_nm)
    rate_rad_s = reckoned_rad_s if motion.blind else measured_rad_s
    if not motion.running or state.stalled:
        motion.running = True
        put(motion.expected_nms, momentum_nms)
        put(motion.rate_rad_s, rate_rad_s)
        put(motion.mean_rate_rad_s, rate_rad_s)
        put(motion.slow_rate_rad_s, rate_rad_s)
    _smooth(motion, rate_rad_s, state.dt_s)
    _find_outside_torque(state, motion, momentum_nms, known_nm)


@inline
def _reckon(state: Record, motion: Record, gyros: Records, momentum_nms: Vec, known_nm: Vec) -> Vec:
    """The rate that follows from the last good gyro reading and the torques since."""
    reckoned_nms = vec(motion.reckoned_nms)
    reckoned_nms = reckoned_nms + (known_nm - cross(vec(motion.rate_rad_s), reckoned_nms)) * state.dt_s
    motion.reckoned_s += state.dt_s
    for index in range(len(gyros)):
        if gyros[index].fresh and gyros[index].repeats == 0 and not gyros[index].overdue:
            reckoned_nms, motion.reckoned_s = momentum_nms, 0.0
    put(motion.reckoned_nms, reckoned_nms)
    return mat(motion.inverse_inertia) @ (reckoned_nms - vec(state.stored_momentum_nms))


@inline
def _smooth(motion: Record, rate_rad_s: Vec, dt_s: float) -> None:
    step_rad_s, share = rate_rad_s - vec(motion.rate_rad_s), dt_s / (SMOOTHING_S + dt_s)
    # A jolt or a manoeuvre is not noise, so one step can raise the estimate only a little.
    square = min(dot(step_rad_s, step_rad_s), 9.0 * motion.jitter_rad2_s2 + 1e-7)
    motion.jitter_rad2_s2 += (square - motion.jitter_rad2_s2) * dt_s / (_NOISE_MEMORY_S + dt_s)
    motion.noise_rad_s = 0.5 * math.sqrt(motion.jitter_rad2_s2 * share)
    put(motion.rate_rad_s, rate_rad_s)
    put(motion.mean_rate_rad_s, towards(vec(motion.mean_rate_rad_s), rate_rad_s, share))


@inline
def _find_outside_torque(state: Record, motion: Record, momentum_nms: Vec, known_nm: Vec) -> None:
    rate_rad_s, memory_s = vec(motion.rate_rad_s), max(_OUTSIDE_MEMORY_S, 3.0 * state.dt_s)
    expected_nms = vec(motion.expected_nms) + (known_nm - cross(rate_rad_s, momentum_nms)) * state.dt_s
    # So that one wild reading of a wheel's speed leaves no lasting torque.
    gap_nms, most_nms = momentum_nms - expected_nms, _WILD_RAD_S * state.inertia_kg_m2[2, 2]
    most_nms += norm(vec(motion.outside_nm)) * memory_s
    if norm(gap_nms) > most_nms:
        momentum_nms = expected_nms + unit(gap_nms) * most_nms
    outside_nm = times(momentum_nms - expected_nms, vec(motion.axes)) / memory_s
    gained_nms = mat(state.inertia_kg_m2) @ (rate_rad_s - vec(motion.slow_rate_rad_s))
    sure_nm = max(0.0, norm(outside_nm) - _INERTIA_ERROR * norm(gained_nms) / memory_s)
    put(motion.outside_nm, unit(outside_nm) * sure_nm)
    put(motion.expected_nms, towards(expected_nms, momentum_nms, state.dt_s / memory_s))
    put(motion.slow_rate_rad_s, towards(vec(motion.slow_rate_rad_s), rate_rad_s, state.dt_s / memory_s))


@inline
def towards(value: Vec, goal: Vec, share: float) -> Vec:
    return value + (goal - value) * share
