"""Finds stuck and dead valves from the platform's motion, since nothing reads a valve.

An observer follows the total momentum under the commanded pulses; how hard it must pull is the torque that
they do not explain. A valve is suspected when that has been its own torque, or the lack of it, for a while.
A push can look the same, so the valve's command is then turned round for a moment. That changes nothing if
it has failed.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import ARMED, DRIVING_MODES
from airbearing.core.records import Record, Records, layout, new_record
from airbearing.core.vector import ZERO, Vec, cross, dot, finite, inline, mat, norm, put, times, unit, vec
from airbearing.drivers.devices.thruster import Thruster
from airbearing.flight.allocation.thrusters import Thrusters
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.safety.alarms import Alarms
from airbearing.flight.safety.motion import SMOOTHING_S, Motion, towards
from airbearing.flight.safety.watches.held_watch import SLOW_RAD_S, HeldWatch
from airbearing.flight.tuning import rate_sensing

_MEMORY_S = 0.25
_MATCH_WITHIN = 0.3
"""Of the torque that the fault would give."""
_INERTIA_ERROR = 0.3
_UNBIDDEN_SHARE = 0.12

_SUSPECT_MEMORIES = 0.3
_LEAST_TEST_S = _CONFIRM_S = 0.1
_ACQUITTED_S = 10.0
_UNTESTED_MEMORIES = 4
"""Nothing may be fired in standby or safe, so there a suspicion must last this much longer."""

_OBSERVER = layout(
    axes=3,
    memory_s=float,
    noise_nm=float,
    stop_rad=float,  # Beyond this the tilt stop may be what pushes.
    running=bool,
    momentum_nms=3,
    unexplained_nm=3,
    testing=bool,  # Suspicions then stand still, and the unexplained impulse is summed instead.
    tested_nms=3,
)
_SUSPECT = layout(duty=float, unbidden=float, doubt_s=float, dead=bool, acquitted_until_s=float)


class ValveWatch(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._thrusters = thrusters = context.component(Thrusters)
        if not thrusters.settings.watch:
            raise UnsuitableError("control.thrusters.watch is off")
        self._alarms, self._motion = context.component(Alarms), context.component(Motion)
        self._held, rig = context.component(HeldWatch), context.rig
        sensing_s, noise_rad_s = rate_sensing(rig)
        self._lag_s = thrusters.delay_s + sensing_s
        memory_s = max(_MEMORY_S, 6 * self._lag_s)
        noise_nm = 2 * noise_rad_s * np.max(rig.body.inertia_kg_m2) / memory_s
        self._observer = new_record(_OBSERVER, axes=rig.free_axes, memory_s=memory_s, noise_nm=noise_nm)
        self._observer["stop_rad"] = (rig.tilt_limit_rad + rig.body.tilt_stop_rad) / 2
        self._valves, self._suspects = thrusters.valves, np.zeros(len(thrusters.valves), _SUSPECT)
        valves = self._suspects, self._valves, context.watches["thruster"]
        self._suspect = bind(_watch, context.state, self._observer, *valves)
        self._trial: Iterator[None] | None = None
        self.observe, self.review = self._observe, self._review

    def _observe(self) -> None:
        self._index = index = self._suspect()
        if self._trial is not None:
            if self.context.mode[0] not in DRIVING_MODES or next(self._trial, True):
                self._trial, self._valves["forced"], self._observer["testing"] = None, 0, False
        elif index >= 0 and self.context.mode[0] in DRIVING_MODES:
            self._trial = self._try(index, bool(self._suspects["dead"][index]))
        elif (
            index >= 0 and self._suspects["doubt_s"][index] > _UNTESTED_MEMORIES * self._observer["memory_s"]
        ):
            self._sound(index)

    def _review(self) -> None:
        """The alarm stands until `clear`, or until the platform shows that the leak has stopped."""
        if (stuck := self._thrusters.stuck()).any():
            leak_nm = self._thrusters.leak_nm()
            if leak_nm @ (leak_nm + 2 * self._motion.record["outside_nm"]) >= 0:
                self._sound(int(stuck.argmax()))

    def _sound(self, index: int) -> str:
        what = f"the platform turns as if {self.context.rig.of(Thruster)[index].name} were open"
        self._alarms.sound("valve_stuck", what)
        return what

    def _try(self, index: int, dead: bool) -> Iterator[None]:
        context, state, device = self.context, self.context.state, self.context.rig.of(Thruster)[index]
        if context.mode[0] == ARMED and context.active.guidance.OPEN_LOOP:
            guilty = not dead  # The nudge has the valves, and names a dead one itself.
        else:
            guilty = yield from self._ignores_its_command(index, dead)
        if not guilty:
            self._suspects["acquitted_until_s"][index] = state["t_s"] + _ACQUITTED_S
            return
        # A push that ended just as the test began would have passed it.
        yield from self._wait(_CONFIRM_S)
        if self._index != index:
            return
        if dead and context.mode[0] == ARMED and self._motion.slower_than(SLOW_RAD_S):
            self._held.start_test(valve_in_doubt=True)
            while self._held.testing:
                yield
            if context.mode[0] != ARMED:
                return
        self._valves["stuck"][index], self._observer["running"] = not dead, False
        if dead:
            context.fault("valve_dead", f"{device.name} is commanded open, but gives no torque", device)
        else:
            context.fault("valve_stuck", self._sound(index), device)

    def _ignores_its_command(self, index: int, dead: bool) -> Generator[None, None, bool]:
        state, observer, modulator = self.context.state, self._observer, self._thrusters.modulator
        valve, period_s = self._valves[index], float(modulator["period_s"])
        torque_nm = valve["torque_nm"] * observer["axes"]
        size_nm = float(np.linalg.norm(torque_nm))
        # Long enough for the difference to stand clear of the gyro's noise and the valve's delay.
        noise_nms = 3 * self._motion.record["noise_rad_s"] / math.sqrt(self.context.period_s / SMOOTHING_S)
        noise_nms *= np.max(state["inertia_kg_m2"])
        lasts_s = min(1.0, max(_LEAST_TEST_S, 5 * self._lag_s, 2 * noise_nms / (size_nm * valve["cap"])))
        lasts_s = period_s * math.ceil(lasts_s / period_s - 1e-6)
        valve["forced"] = -1 if dead else 1
        yield from self._wait(modulator["next_s"] - state["t_s"])
        observer["testing"], observer["tested_nms"], start_s = True, 0.0, float(state["t_s"])
        yield from self._wait(lasts_s)
        valve["forced"], observer["testing"], lasted_s = 0, False, state["t_s"] - start_s
        if_failed_nms = 0.0 if dead else size_nm * (1 - valve["cap"]) * lasted_s
        missed_nms = observer["tested_nms"] @ torque_nm / size_nm - if_failed_nms
        return bool(abs(missed_nms) < 0.5 * size_nm * valve["cap"] * lasted_s)

    def _wait(self, duration_s: float) -> Iterator[None]:
        end_s = self.context.state["t_s"] + duration_s - self.context.period_s / 2
        while self.context.state["t_s"] < end_s:
            yield


@kernel
def _watch(state: Record, observer: Record, suspects: Records, valves: Records, watches: Records) -> int:
    """The index of the valve to suspect, or −1."""
    rate, axes, share = vec(state.rate_rad_s), vec(observer.axes), state.dt_s / observer.memory_s
    momentum_nms = mat(state.inertia_kg_m2) @ rate + vec(state.stored_momentum_nms)
    explained_nm, commanded_nm = vec(state.known_torque_nm) - cross(rate, momentum_nms), ZERO
    for index in range(len(valves)):
        explained_nm = explained_nm + vec(valves[index].torque_nm) * valves[index].duty
    surprise_nms = times(momentum_nms - vec(observer.momentum_nms) - explained_nm * state.dt_s, axes)
    put(observer.momentum_nms, momentum_nms)
    if observer.testing:
        put(observer.tested_nms, vec(observer.tested_nms) + surprise_nms)
        return -1
    on_stop = state.tilt_rad + state.tilt_doubt_rad > observer.stop_rad
    afresh, observer.running = (
        state.stalled or on_stop or not (observer.running and finite(surprise_nms)),
        True,
    )
    unexplained_nm = (
        ZERO if afresh else towards(vec(observer.unexplained_nm), surprise_nms / state.dt_s, share)
    )
    put(observer.unexplained_nm, unexplained_nm)
    for index in range(len(valves)):
        suspect = suspects[index]
        suspect.duty = 0.0 if afresh else suspect.duty + (valves[index].duty - suspect.duty) * share
        commanded_nm = commanded_nm + times(vec(valves[index].torque_nm), axes) * suspect.duty
    culprit, best = -1, 0.0
    for index in range(len(valves)):
        suspect = suspects[index]
        fit = _fit(suspect, valves[index], observer, unexplained_nm, commanded_nm)
        suspect.doubt_s = suspect.doubt_s + state.dt_s if fit > 0.0 and watches[index].usable else 0.0
        if (
            suspect.doubt_s > _SUSPECT_MEMORIES * observer.memory_s
            and fit > best
            and state.t_s > suspect.acquitted_until_s
        ):
            culprit, best = index, fit
    return culprit


@inline
def _fit(suspect: Record, valve: Record, observer: Record, unexplained_nm: Vec, commanded_nm: Vec) -> float:
    """Above zero if a fault of this valve explains the torque; the higher, the better."""
    torque_nm = times(vec(valve.torque_nm), vec(observer.axes))
    size_nm, along_nm = norm(torque_nm), dot(unexplained_nm, unit(torque_nm))
    if _MATCH_WITHIN * size_nm * valve.cap <= observer.noise_nm:
        return 0.0
    # Once the opposite valve fights it, a stuck valve looks just as that one would if dead. The difference
    # is in how it began: with a torque that no missing thrust could explain.
    unbidden = abs(along_nm) - max(0.0, -math.copysign(1.0, along_nm) * dot(commanded_nm, unit(torque_nm)))
    suspect.unbidden = max(suspect.unbidden, unbidden / size_nm) if abs(along_nm) > 0.1 * size_nm else 0.0
    suspect.dead = along_nm < 0.0
    fault_nm = torque_nm * (-valve.cap if suspect.dead else 1.0)
    # A wrong inertia misjudges the commanded torque, but only as far as the platform answers it.
    slack_nm = _INERTIA_ERROR * min(norm(commanded_nm), norm(commanded_nm + unexplained_nm))
    if abs(along_nm) - slack_nm < 0.5 * norm(fault_nm):
        return 0.0
    if (suspect.duty > 0.7 * valve.cap) != suspect.dead:
        return 0.0
    match = _MATCH_WITHIN - norm(unexplained_nm - fault_nm) / norm(fault_nm)
    return match if (suspect.unbidden < _UNBIDDEN_SHARE) == suspect.dead else 0.0
