"""Watches the platform's motion and the loop's own timing, and brakes a platform that heads for its stop."""

import math

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, layout, new_record
from airbearing.core.rotation import quat, tilt_of, unrotate
from airbearing.core.vector import Z_AXIS, ZERO, Vec, cross, dot, finite, mat, norm, put, unit, vec
from airbearing.flight.capacity import Capacity
from airbearing.flight.context import Context
from airbearing.flight.tuning import Tuning

_NON_FINITE, _RATE, _TILT, _OVERRUN = range(1, 5)
_RATE_PERSISTENCE_S = 0.05
_BRAKING_SHARE = 0.7
_STILL_RAD_S = math.radians(0.2)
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
    braking_until_s=float,
    braking_from_rad_s=float,
)


class Guard:
    def __init__(self, context: Context) -> None:
        self._context, rig = context, context.rig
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
        context.state["t_s"] = -context.period_s
        self.start_tick = bind(_start_tick, context.state, record, context.frame.clock)
        self.derive = bind(_derive, context.state, record)
        """After the estimator: fills in what follows from the attitude."""
        self.check = bind(_check, context.state, record)
        """While armed, before the torque is allocated. Anything but zero is for `raise_fault`."""
        self.brake = bind(_brake, context.state, record)
        """Puts a braking torque in the state, and says whether braking is over."""

    def reset(self, capacity: Capacity, tuning: Tuning) -> None:
        inertia_kg_m2 = self._context.state["inertia_kg_m2"]
        weakest = min(capacity.torque_nm(inertia_kg_m2 @ axis) for axis in _TIPPING_AXES)
        self._record["deceleration_rad_s2"] = _BRAKING_SHARE * min(weakest, 1e3)
        self._record["delay_s"] = 3 * self._context.period_s + capacity.latency_s
        self._record["bandwidth_rad_s"] = min(2 * tuning.bandwidth_rad_s, 0.5 / self._context.period_s)
        self._record["too_fast_s"] = self._record["lost_s"] = 0.0

    def start_braking(self) -> None:
        record, rate_rad_s = self._record, norm(vec(self._context.state["rate_rad_s"]))
        lasts_s = 3 * rate_rad_s / record["deceleration_rad_s2"] + 10 / record["bandwidth_rad_s"]
        record["braking_from_rad_s"] = rate_rad_s
        record["braking_until_s"] = self._context.state["t_s"] + min(lasts_s, 120.0)

    def blocks_arming(self) -> str | None:
        state = self._context.state
        if state["tilt_rad"] > self._record["tilt_limit_rad"]:
            return f"the tilt of {math.degrees(state['tilt_rad']):.1f} deg is past its limit"
        if norm(vec(state["rate_rad_s"])) > self._record["rate_limit_rad_s"]:
            return "the rate is above its limit"
        return None

    def raise_fault(self, code: int) -> None:
        state, record = self._context.state, self._record
        tilt_deg, predicted_deg = math.degrees(state["tilt_rad"]), math.degrees(record["predicted_tilt_rad"])
        name, detail = {
            _NON_FINITE: ("non_finite", "the estimate, the reference or the torque is not finite"),
            _RATE: ("rate", f"the rate is {math.degrees(norm(vec(state['rate_rad_s']))):.1f} deg/s"),
            _TILT: ("tilt", f"the tilt is {tilt_deg:.1f} deg, heading for {predicted_deg:.1f}"),
            _OVERRUN: ("overrun", f"the loop is {record['lost_s']:.2f} s behind"),
        }[code]
        self._context.fault(name, detail)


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
def _check(state: Record, guard: Record) -> int:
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
        outward_rad_s = max(0.0, dot(rate_rad_s, unit(cross(unrotate(quat(state.quat), Z_AXIS), Z_AXIS))))
        # Full torque down to the rate at which the brake's loop leaves saturation, and a decay from there.
        tail_rad_s = min(outward_rad_s, guard.deceleration_rad_s2 / guard.bandwidth_rad_s)
        stopping_rad = (outward_rad_s**2 - tail_rad_s**2) / (2.0 * guard.deceleration_rad_s2)
        stopping_rad += outward_rad_s * guard.delay_s + tail_rad_s / guard.bandwidth_rad_s
        # Two ticks in a row, so that one wild reading does not end the run.
        was_beyond = guard.predicted_tilt_rad > guard.tilt_limit_rad
        guard.predicted_tilt_rad = state.tilt_rad + stopping_rad
        if was_beyond and (
            state.tilt_rad > guard.tilt_limit_rad or guard.predicted_tilt_rad > guard.predicted_limit_rad
        ):
            return _TILT
    return 0


@kernel
def _brake(state: Record, guard: Record) -> bool:
    rate_rad_s, inertia = vec(state.rate_rad_s), mat(state.inertia_kg_m2)
    up = unrotate(quat(state.quat), Z_AXIS)
    tipping_rad_s = rate_rad_s - up * dot(up, rate_rad_s)
    # Tipping is what reaches the stop, so it has all the torque first.
    unwanted_rad_s = tipping_rad_s if norm(tipping_rad_s) > 5.0 * _STILL_RAD_S else rate_rad_s
    gyroscopic_nm = cross(rate_rad_s, inertia @ rate_rad_s + vec(state.stored_momentum_nms))
    put(
        state.torque_nm,
        gyroscopic_nm - vec(state.known_torque_nm) - inertia @ unwanted_rad_s * guard.bandwidth_rad_s,
    )
    # A rate that grows means that the actuators do not work as the rig says.
    working = norm(rate_rad_s) < 1.3 * guard.braking_from_rad_s + 10.0 * _STILL_RAD_S
    return bool(not working or norm(rate_rad_s) < _STILL_RAD_S or state.t_s > guard.braking_until_s)
