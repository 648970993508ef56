"""Brings the platform to rest on its rate alone, with whatever actuators are left.

    τ = −k J ω + ω × H − τ_known − τ_unexplained

An observer gives the unexplained torque, so that an imbalance or a runaway wheel leaves no rate behind.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.vector import ZERO, Array, clamp, cross, dot, finite, mat, put, times, vec
from airbearing.flight.allocation._span import LEAST_GAIN
from airbearing.flight.components import Allocation
from airbearing.flight.context import Context
from airbearing.flight.safety.motion import SMOOTHING_S, Motion, towards
from airbearing.flight.tuning import tuning_for

STILL_RAD_S = math.radians(0.1)
_GROWTH_RAD_S = math.radians(1)
_PROGRESS_RAD_S, _PROGRESS_EVERY_S = math.radians(0.03), 2.0
_LONGEST_S = 300.0
_COAST_S = 0.2
_YAW_WEIGHTS, _YAW_RATE_SHARE = (0.03, 0.1, 0.2, 0.3, 0.5, 1.0), 0.75
_YAW_RAMP_S = 0.3

_BRAKE = layout(
    bandwidth_rad_s=float,
    within_reach=(3, 3),  # Takes a torque to the best that a set which lacks an axis can do in its place.
    tipping_first=bool,
    yaw_rad_s2=float,  # The most that the set can give.
    yaw_share=float,
    coasting=bool,
    last_s=float,
    expected_nms=3,
    unexplained_nm=3,
    slowing=bool,  # Whether the torques that are known should be slowing the platform.
)


class Brake:
    def __init__(self, context: Context, sets: Sequence[Allocation]) -> None:
        self._context, self._sets, self._motion = context, sets, context.component(Motion)
        inertia_kg_m2 = context.state["inertia_kg_m2"]
        self._tunings = {each: tuning_for(context.rig, inertia_kg_m2, each.capacity()) for each in sets}
        self._record = new_record(_BRAKE)
        self._want_torque = bind(_want_torque, context.state, self._record, self._motion.record)
        self._steps: Iterator[None] = iter(())
        self._deadline_s = math.inf
        self.drive: list[Callable[[], object]] = []
        """The calls that turn its torque into commands."""
        self.failure = ""
        """Why the last braking ended short of rest, if it did."""
        self.sped_it_up = False

    def best_set(self) -> Allocation | None:
        """The one that reaches the most axes, and of equals the one in charge."""
        ranks = {each: len(self._reach(each)) for each in self._sets}
        best = max(ranks, key=lambda each: (ranks[each], each is self._context.active.allocation))
        return best if ranks[best] else None

    def start(self) -> None:
        state, record = self._context.state, self._record
        record["expected_nms"] = state["inertia_kg_m2"] @ self._motion.record["rate_rad_s"]
        record["unexplained_nm"] = self._motion.record["outside_nm"]
        record["yaw_share"], record["coasting"], record["last_s"] = 0.0, False, state["t_s"]
        self._steps, self._deadline_s, self.failure = self._until_at_rest(), math.inf, ""
        self._chosen, self._usable, self.sped_it_up = self._context.active.allocation, -1, False

    def _choose_actuators(self) -> bool:
        """At the start, and again whenever one fails. False if none is left."""
        if len(self._chosen.directions()) == self._usable:
            return True
        context, record, chosen = self._context, self._record, self.best_set()
        if chosen is None:
            return False
        self._chosen, self._usable = chosen, len(chosen.directions())
        context.bus.make_safe()
        chosen.start_braking()
        self.drive = [chosen.allocate, *(s.idle for s in self._sets if s is not chosen and s.idle)]
        tuning, up = self._tunings[chosen], self._motion.record["up"]
        self._delay_s = tuning.capacity.latency_s + 2 * context.period_s + SMOOTHING_S
        record["bandwidth_rad_s"] = min(2 * tuning.bandwidth_rad_s, 0.5 / context.period_s)
        reach = self._reach(chosen)
        record["within_reach"] = self._within_reach(reach)
        # Valves serve each axis on its own, but wheels and CMGs share their torque and momentum.
        tips = len(reach) == 3 and context.rig.tilt_limit_rad < math.inf
        record["tipping_first"] = tips and tuning.capacity.momentum_rows_per_nms.any()
        record["yaw_rad_s2"] = 2 * tuning.capacity.torque_nm(context.state["inertia_kg_m2"] @ up)
        return True

    def finish_within(self, duration_s: float) -> None:
        self._deadline_s = min(self._deadline_s, self._context.state["t_s"] + duration_s)

    def step(self) -> bool:
        """Puts a braking torque in the state. False once braking is over."""
        if self._context.state["t_s"] > self._deadline_s:
            self.failure = "there was no more time"
            return False
        if not self._choose_actuators():
            self.failure = "" if self.at_rest() else "no actuator is left that can give torque"
            return False
        self._want_torque()
        return next(self._steps, False) is None

    def _until_at_rest(self) -> Iterator[None]:
        if self.at_rest():
            return
        state, settling_s = self._context.state, 3 / self._record["bandwidth_rad_s"]
        moved_s = state["t_s"]
        for _ in zip(self._while_it_gains(), self._while_it_obeys(), strict=False):
            moved_s = moved_s if self.at_rest() else state["t_s"]
            if state["t_s"] > moved_s + settling_s:
                return
            yield

    def at_rest(self) -> bool:
        return self._motion.slower_than(STILL_RAD_S) and not self._opposing()

    def _opposing(self) -> bool:
        """Whether a valve is stuck open, and the platform has not shown that it has closed."""
        leak_nm = sum((each.leak_nm() for each in self._sets), np.zeros(3))
        return bool(leak_nm @ (leak_nm + 2 * self._record["unexplained_nm"]) > 0)

    def _while_it_gains(self) -> Iterator[None]:
        """Ends when the rate has stopped falling, as with full wheels or a missing axis."""
        state, motion, idle = self._context.state, self._motion, 0
        end_s = state["t_s"] + _LONGEST_S
        while (idle < 2 and state["t_s"] < end_s) or self._opposing():
            before_rad_s = motion.speed_rad_s
            yield from self._wait(max(_PROGRESS_EVERY_S, 4 / self._record["bandwidth_rad_s"]))
            idle = 0 if motion.speed_rad_s < before_rad_s - _PROGRESS_RAD_S else idle + 1
        self.failure = "the actuators can slow it no further"

    def _while_it_obeys(self) -> Iterator[None]:
        """Ends if braking speeds the platform up, as a reversed actuator or gyro would.

        A strong push looks the same, until the brake lets the platform coast for a moment.
        """
        margin_rad_s, accused = _GROWTH_RAD_S, False
        while True:
            yield from self._wait(self._delay_s)
            braked_rad_s2 = yield from self._until_faster_by(margin_rad_s)
            if accused:
                self.sped_it_up = True
                self.failure = "braking sped it up, so an actuator or the gyro may be reversed"
                return
            self._record["coasting"] = True
            yield from self._wait(self._delay_s)
            before_rad_s = self._pace_rad_s()
            yield from self._wait(_COAST_S)
            self._record["coasting"] = False
            accused = (self._pace_rad_s() - before_rad_s) / _COAST_S < 0.7 * braked_rad_s2
            margin_rad_s *= 1 if accused else 8

    def _until_faster_by(self, margin_rad_s: float) -> Generator[None, None, float]:
        """Counts only what is gained while the platform should be slowing, and returns how quickly."""
        gained_rad_s, since_s, pace_rad_s = 0.0, 0.0, self._pace_rad_s()
        while gained_rad_s < margin_rad_s + 5 * self._motion.record["noise_rad_s"]:
            since_s = since_s if gained_rad_s > 0 else self._context.state["t_s"]
            yield
            before_rad_s, pace_rad_s = pace_rad_s, self._pace_rad_s()
            slowing = self._record["slowing"] and not self._opposing()
            gained_rad_s = max(0.0, gained_rad_s + pace_rad_s - before_rad_s) if slowing else 0.0
        return float(gained_rad_s / (self._context.state["t_s"] - since_s))

    def _pace_rad_s(self) -> float:
        """The rate as a measure of the energy, which only a torque along it can raise."""
        rate_rad_s, inertia_kg_m2 = (
            self._motion.record["mean_rate_rad_s"],
            self._context.state["inertia_kg_m2"],
        )
        return math.sqrt(3 * (rate_rad_s @ inertia_kg_m2 @ rate_rad_s) / inertia_kg_m2.trace())

    def _wait(self, duration_s: float) -> Iterator[None]:
        end_s = self._context.state["t_s"] + duration_s
        while self._context.state["t_s"] < end_s:
            yield

    def _reach(self, allocation: Allocation) -> Array:
        """Orthonormal rows that span the torques which it can give about the bearing's free axes."""
        directions = allocation.directions() * self._context.rig.free_axes
        squares, vectors = np.linalg.eigh(directions.T @ directions)
        return vectors.T[squares > LEAST_GAIN**2]

    def _within_reach(self, reach: Array) -> Array:
        """Least squares on the acceleration. Yaw meets no stop, so it counts for little while it is slow."""
        motion, inertia_kg_m2 = self._motion.record, self._context.state["inertia_kg_m2"]
        yaw, rate_rad_s = np.outer(motion["up"], motion["up"]), motion["rate_rad_s"]
        for weight in _YAW_WEIGHTS:
            effect = (np.eye(3) - (1 - weight) * yaw) @ motion["inverse_inertia"]
            within: Array = reach.T @ np.linalg.pinv(effect @ reach.T) @ effect
            left_rad_s = rate_rad_s - motion["inverse_inertia"] @ within @ inertia_kg_m2 @ rate_rad_s
            if np.linalg.norm(left_rad_s) < _YAW_RATE_SHARE * self._context.rig.limits.rate_rad_s:
                break
        return within


@kernel
def _want_torque(state: Record, brake: Record, motion: Record) -> None:
    rate_rad_s, inertia, up = vec(motion.rate_rad_s), mat(state.inertia_kg_m2), vec(motion.up)
    # In a loop that overruns, the time between ticks is what bounds the gain.
    gain_per_s = min(brake.bandwidth_rad_s, 0.5 / max(state.t_s - brake.last_s, state.dt_s))
    brake.last_s, body_nms = state.t_s, inertia @ rate_rad_s
    gravity_nm = vec(state.known_torque_nm) if finite(vec(state.known_torque_nm)) else ZERO
    gyroscopic_nm = cross(rate_rad_s, body_nms + vec(state.stored_momentum_nms))
    explained_nm = vec(state.delivered_torque_nm) + gravity_nm - gyroscopic_nm
    brake.slowing = dot(explained_nm, rate_rad_s) < 0.0

    expected_nms = body_nms if state.stalled else vec(brake.expected_nms) + explained_nm * state.dt_s
    surprise_nm = times(body_nms - expected_nms, vec(motion.axes)) / state.dt_s
    put(brake.expected_nms, body_nms)
    unexplained_nm = towards(vec(brake.unexplained_nm), surprise_nm, 0.25 * gain_per_s * state.dt_s)
    put(brake.unexplained_nm, unexplained_nm)

    torque_nm = gyroscopic_nm - gravity_nm - unexplained_nm - body_nms * gain_per_s
    if brake.tipping_first:
        # Tipping is what reaches the stop, so yaw gets only the torque that is to spare.
        step = state.dt_s / _YAW_RAMP_S
        brake.yaw_share = min(1.0, max(0.0, brake.yaw_share + (-step if state.saturated else step)))
        yaw_rad_s2 = dot(up, mat(motion.inverse_inertia) @ torque_nm)
        torque_nm = torque_nm - inertia @ up * (
            yaw_rad_s2 - clamp(yaw_rad_s2, brake.yaw_share * brake.yaw_rad_s2)
        )
    put(state.torque_nm, ZERO if brake.coasting else mat(brake.within_reach) @ torque_nm)
