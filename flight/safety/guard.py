"""Holds the platform's motion and the loop's timing to their limits, and says when one draws near."""

import math
from collections.abc import Sequence

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import ARMED, DRIVING_MODES
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import quat, tilt_of, unrotate
from airbearing.core.vector import Z_AXIS, ZERO, Vec, cross, dot, finite, inline, mat, norm, put, unit, vec
from airbearing.flight.capacity import room_in
from airbearing.flight.components import Allocation
from airbearing.flight.context import Context
from airbearing.flight.safety.alarms import Alarms
from airbearing.flight.safety.motion import Motion, towards
from airbearing.flight.tuning import tuning_for

_NON_FINITE, _RATE, _TILT, _OVERRUN = range(1, 5)
_NEAR_RATE, _NEAR_TILT, _FILLING, _STORED = 1, 2, 4, 8
_RATE_PERSISTENCE_S = 0.05
_BRAKING_SHARE = 0.7
_FORESIGHT_S = 3.0
"""How far ahead a motion that nothing can stop is followed."""
_NEAR_SHARE, _NEAR_SHARE_COASTING = 0.9, 0.75
_FULL_WITHIN_S, _FILLING_MEMORY_S, _FILLING_FOR_S = 20.0, 1.0, 1.5
_HANDED_TIPPING_RAD_S, _HANDED_YAW_RAD_S = math.radians(2), math.radians(10)
_STARTING_S = 7.0
"""Wheels that spin as the loop starts are no news while a scenario may still be about to arm."""
_TIPPING_AXES = [(math.cos(step * math.pi / 8), math.sin(step * math.pi / 8), 0.0) for step in range(8)]

_GUARD = layout(
    period_s=float,
    gravity_moment_nm=3,
    tilt_limit_rad=float,
    predicted_limit_rad=float,
    rate_limit_rad_s=float,
    lost_limit_s=float,
    deceleration_rad_s2=float,
    delay_s=float,
    bandwidth_rad_s=float,
    too_fast_s=float,
    lost_s=float,
    predicted_tilt_rad=float,
    was_driven=bool,
    looked_s=float,
    steady_nm=3,
    filling_s=float,
    full_in_s=float,
    handed_rad_s=float,
)


class Guard:
    def __init__(self, context: Context, sets: Sequence[Allocation]) -> None:
        self._context, rig, state = context, context.rig, context.state
        self._alarms, self._motion = context.component(Alarms), context.component(Motion)
        limit_rad = rig.tilt_limit_rad
        self._record = record = new_record(
            _GUARD,
            period_s=context.period_s,
            gravity_moment_nm=Vec(*rig.body.cg_offset_m) * rig.weight_n,
            tilt_limit_rad=limit_rad,
            predicted_limit_rad=min(1.05 * limit_rad, (limit_rad + rig.body.tilt_stop_rad) / 2),
            rate_limit_rad_s=rig.limits.rate_rad_s,
            lost_limit_s=rig.limits.lost_time_s,
        )
        state["t_s"] = -context.period_s
        self.start_tick = bind(_start_tick, state, record, context.frame.clock)
        self.derive = bind(_derive, state, record)
        """After the estimator: fills in what follows from the attitude."""
        self._kernels = {
            each: [
                bind(work, state, record, self._motion.record, each.store) for work in (_check, _look_ahead)
            ]
            for each in sets
        }
        self.rely_on_actuators()

    def rely_on_actuators(self) -> None:
        """Whenever the set in charge, or what it can give, has changed."""
        context, record = self._context, self._record
        self._allocation = allocation = context.active.allocation
        self.check, self._look_ahead = self._kernels[allocation]
        """While armed, before the torque is allocated. Anything but zero is for `raise_fault`."""
        inertia_kg_m2, capacity = context.state["inertia_kg_m2"], allocation.capacity()
        allocation.survey_store()
        weakest = min(capacity.torque_nm(inertia_kg_m2 @ axis) for axis in _TIPPING_AXES)
        record["deceleration_rad_s2"] = _BRAKING_SHARE * min(weakest, 1e3)
        record["delay_s"] = 3 * context.period_s + capacity.latency_s
        bandwidth_rad_s = tuning_for(context.rig, inertia_kg_m2, capacity).bandwidth_rad_s
        record["bandwidth_rad_s"] = min(2 * bandwidth_rad_s, 0.5 / context.period_s)

    def reset(self) -> None:
        self.rely_on_actuators()
        self._record["too_fast_s"] = self._record["lost_s"] = self._record["predicted_tilt_rad"] = 0.0

    def blocks_arming(self) -> str | None:
        state = self._context.state
        if state["tilt_rad"] + state["tilt_doubt_rad"] > self._record["tilt_limit_rad"]:
            return f"{self._tilt()}, which is past its limit"
        if norm(vec(state["rate_rad_s"])) > self._record["rate_limit_rad_s"]:
            return "the rate is above its limit; `stop` brings it to rest"
        return None

    def raise_fault(self, code: int) -> None:
        state, record = self._context.state, self._record
        name, detail = {
            _NON_FINITE: ("non_finite", "the estimate, the reference or the torque is not finite"),
            _RATE: ("rate", f"the rate is {math.degrees(norm(vec(state['rate_rad_s']))):.1f} deg/s"),
            _TILT: ("tilt", f"{self._tilt()}, heading for {math.degrees(record['predicted_tilt_rad']):.1f}"),
            _OVERRUN: ("overrun", f"the loop is {record['lost_s']:.2f} s behind"),
        }[code]
        self._context.fault(name, detail)

    def review(self) -> None:
        """A few times a second, in every mode: sounds the alarms of what draws near."""
        if self._context.active.allocation is not self._allocation:
            self.rely_on_actuators()
        if not (near := self._look_ahead()):
            return
        record, sound = self._record, self._alarms.sound
        if near & _NEAR_RATE:
            rate, limit = math.degrees(self._motion.speed_rad_s), math.degrees(record["rate_limit_rad_s"])
            sound("rate_near_limit", f"the rate is {rate:.1f} deg/s, and its limit is {limit:.3g}")
        if near & _NEAR_TILT:
            limit = math.degrees(record["tilt_limit_rad"])
            sound("tilt_near_limit", f"{self._tilt()}, and nearing its limit of {limit:.3g}")
        testing = self._context.mode[0] == ARMED and self._context.active.guidance.OPEN_LOOP
        if near & _FILLING and not (testing or self._allocation.is_relieved()):
            full_in_s, torque_nm = record["full_in_s"], norm(vec(record["steady_nm"]))
            when = f"will be full in {full_in_s:.0f} s" if full_in_s >= 1 else "are full"
            sound("actuators_filling", f"the {self._allocation.NOUN} {when}, against {torque_nm:.2g} N m")
        if near & _STORED:
            held_nms, rate = norm(vec(self._context.state["stored_momentum_nms"])), record["handed_rad_s"]
            what = f"friction will hand the platform {held_nms:.2g} N m s, or {math.degrees(rate):.0f} deg/s"
            sound("stored_momentum", what)

    def _tilt(self) -> str:
        tilt_deg, doubt_deg = (math.degrees(self._context.state[n]) for n in ("tilt_rad", "tilt_doubt_rad"))
        return f"the tilt is {tilt_deg:.1f} deg" + f", or up to {doubt_deg:.1f} more" * (doubt_deg >= 0.5)


@kernel
def _start_tick(state: Record, guard: Record, clock: Record) -> None:
    t_s = clock.t_ns / 1e9
    elapsed_s = t_s - state.t_s
    state.t_s, state.dt_s, state.stalled = (
        t_s,
        min(elapsed_s, 3 * guard.period_s),
        elapsed_s > 3.5 * guard.period_s,
    )
    guard.lost_s = max(0.0, guard.lost_s + elapsed_s - 2 * guard.period_s)


@kernel
def _derive(state: Record, guard: Record) -> None:
    q = quat(state.quat)
    state.tilt_rad = tilt_of(q)
    put(state.known_torque_nm, cross(unrotate(q, Z_AXIS), vec(guard.gravity_moment_nm)))
    put(state.stored_momentum_nms, ZERO)


@kernel
def _check(state: Record, guard: Record, motion: Record, store: Record) -> int:
    rate_rad_s = vec(state.rate_rad_s)
    if not (finite(vec(state.torque_nm) + rate_rad_s) and math.isfinite(state.error_rad)):
        put(state.torque_nm, ZERO)
        return _NON_FINITE
    guard.too_fast_s = guard.too_fast_s + state.dt_s if norm(rate_rad_s) > guard.rate_limit_rad_s else 0.0
    if guard.too_fast_s > max(_RATE_PERSISTENCE_S, 1.5 * state.dt_s):
        return _RATE
    if guard.lost_s > guard.lost_limit_s:
        return _OVERRUN
    if guard.tilt_limit_rad < math.inf:
        # Two ticks in a row, so that one wild reading does not end the run.
        was_beyond, tilt_rad = guard.predicted_tilt_rad > guard.tilt_limit_rad, _most_tilt_rad(state)
        guard.predicted_tilt_rad = tilt_rad + _stopping_rad(state, guard, motion, store)
        if was_beyond and (
            tilt_rad > guard.tilt_limit_rad or guard.predicted_tilt_rad > guard.predicted_limit_rad
        ):
            return _TILT
    return 0


@inline
def _most_tilt_rad(state: Record) -> float:
    return float(state.tilt_rad + state.tilt_doubt_rad)


@inline
def _outward(motion: Record) -> Vec:
    """The axis about which the tilt grows."""
    return unit(cross(vec(motion.up), Z_AXIS))


@inline
def _stopping_rad(state: Record, guard: Record, motion: Record, store: Record) -> float:
    """How much further the platform would tip if it were braked from now on."""
    outward = _outward(motion)
    rate_rad_s = dot(vec(motion.rate_rad_s), outward)
    if rate_rad_s <= 0.0:
        return 0.0
    # A top-heavy platform is pulled harder the further it tips.
    pull_nm = vec(state.known_torque_nm) + vec(motion.outside_nm)
    pull_nm = pull_nm + outward * (
        max(0.0, guard.gravity_moment_nm[2]) * rate_rad_s**2 / guard.deceleration_rad_s2 / 2
    )
    pull_rad_s2 = max(0.0, dot(outward, mat(motion.inverse_inertia) @ pull_nm))
    net_rad_s2 = guard.deceleration_rad_s2 - pull_rad_s2
    horizon_s = max(_FORESIGHT_S, 2.0 * rate_rad_s / guard.deceleration_rad_s2)
    full_s = room_in(store, mat(state.inertia_kg_m2) @ outward) / guard.deceleration_rad_s2
    braked_s, delay_rad = min(full_s, horizon_s), rate_rad_s * guard.delay_s
    if rate_rad_s < net_rad_s2 * braked_s:
        # Full torque down to the rate at which the brake's loop leaves saturation, and a decay from there.
        tail_rad_s = min(rate_rad_s, net_rad_s2 / guard.bandwidth_rad_s)
        return float(
            delay_rad
            + (rate_rad_s**2 - tail_rad_s**2) / (2.0 * net_rad_s2)
            + tail_rad_s / guard.bandwidth_rad_s
        )
    left_rad_s, free_s = rate_rad_s - net_rad_s2 * braked_s, horizon_s - braked_s
    braked_rad = 0.5 * (rate_rad_s + left_rad_s) * braked_s
    return float(delay_rad + braked_rad + (left_rad_s + 0.5 * pull_rad_s2 * free_s) * free_s)


@kernel
def _look_ahead(state: Record, guard: Record, motion: Record, store: Record) -> int:
    elapsed_s, guard.looked_s = state.t_s - guard.looked_s, state.t_s
    driven, rate_rad_s, near = state.mode in DRIVING_MODES, vec(motion.mean_rate_rad_s), 0
    guard.was_driven = guard.was_driven or driven
    if norm(rate_rad_s) > (_NEAR_SHARE if driven else _NEAR_SHARE_COASTING) * guard.rate_limit_rad_s:
        near |= _NEAR_RATE
    if state.attitude_known and guard.tilt_limit_rad < math.inf:
        coasting_rad = max(0.0, dot(rate_rad_s, _outward(motion))) * _FORESIGHT_S
        further_rad = _stopping_rad(state, guard, motion, store) if driven else coasting_rad
        if _most_tilt_rad(state) + further_rad > _NEAR_SHARE * guard.tilt_limit_rad:
            near |= _NEAR_TILT

    pull_nm = vec(motion.outside_nm) + vec(state.known_torque_nm)
    steady_nm = towards(vec(guard.steady_nm), pull_nm, elapsed_s / (_FILLING_MEMORY_S + elapsed_s))
    put(guard.steady_nm, steady_nm if finite(steady_nm) else ZERO)
    guard.full_in_s = room_in(store, steady_nm)
    guard.filling_s = guard.filling_s + elapsed_s if driven and guard.full_in_s < _FULL_WITHIN_S else 0.0
    if guard.filling_s > _FILLING_FOR_S:
        near |= _FILLING

    handed_rad_s = mat(motion.inverse_inertia) @ vec(state.stored_momentum_nms)
    guard.handed_rad_s = norm(handed_rad_s)
    tips = (
        guard.tilt_limit_rad < math.inf and norm(cross(handed_rad_s, vec(motion.up))) > _HANDED_TIPPING_RAD_S
    )
    turns = guard.handed_rad_s > min(_HANDED_YAW_RAD_S, _NEAR_SHARE_COASTING * guard.rate_limit_rad_s)
    if (tips or turns) and not driven and (guard.was_driven or state.t_s > _STARTING_S):
        near |= _STORED
    return near
