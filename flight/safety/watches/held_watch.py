"""Notices torque that gives no motion: the air is off, or a hand or a cable holds the platform.

From its readings alone, a platform that is held looks like a free one that resists an imbalance or a push.
So once a fair impulse has gone without motion, the torque is eased for a moment. A free platform starts to
move, which ends the test at once. One that does not is held.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import ARMED
from airbearing.core.records import Record, layout, new_record, view
from airbearing.core.vector import ZERO, Array, dot, finite, norm, put, vec
from airbearing.flight.components import Allocation, Task
from airbearing.flight.context import Context
from airbearing.flight.safety.motion import SMOOTHING_S, Motion, towards

SLOW_RAD_S = math.radians(1)
_SUSPECT_SHARE, _SUSPECT_S = 0.08, 1.0
"""The impulse that calls for a test: a share of what can be stored, or with valves so long at full torque."""
_PATIENCE_IF_STEADY = 5.0
_STEADY_SHARE, _ON_TARGET_RAD = 0.3, math.radians(1)
_LATE_SHARE = 0.1
"""The pull of late is a mean over this share of the time held still. One look at it is mostly noise."""
_STILL_FOR_S = 0.35
_LEAST_MOTION_RAD_S = math.radians(0.005)
_GIVE_S = 0.05
"""A hand or a cable gives a little. Motion counts from what the whole torque would cause in this time."""
_EASING_S, _LONGEST_EASING_S, _EASING_MARGIN = 0.45, 2.0, 2.5
_ANSWER_SHARE = 0.25

_SUSPICION = layout(
    enough_nms=float, looked_s=float, recent_rad_s=float, still_s=float, wound_nms=3, pull_nm=3, lately_nm=3
)


class HeldWatch(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._motion, self._suspicion = context.component(Motion), new_record(_SUSPICION)
        self._suspects = bind(_suspects, context.state, self._suspicion, self._motion.record)
        self._torque_nm = view(context.state, "torque_nm")
        self._test: Iterator[None] | None = None
        self._allocation: Allocation | None = None
        self.review, self.act = self._review, self._act

    def reset(self) -> None:
        self._test, self._allocation = None, self.context.active.allocation
        self._suspicion["wound_nms"] = self._suspicion["still_s"] = 0.0
        self._capacity = capacity = self._allocation.capacity()
        self._stores = capacity.momentum_rows_per_nms.any()
        reach, share = (
            (capacity.momentum_nms, _SUSPECT_SHARE) if self._stores else (capacity.torque_nm, _SUSPECT_S)
        )
        self._suspicion["enough_nms"] = share * min(map(reach, np.eye(3)[self.context.rig.free_axes > 0]))

    @property
    def testing(self) -> bool:
        return self._test is not None and self.context.mode[0] == ARMED

    def start_test(self, valve_in_doubt: bool = False) -> None:
        if self._test is None and not self.context.active.guidance.OPEN_LOOP:
            self._test = self._try_it(valve_in_doubt)

    def _review(self) -> None:
        if self.context.active.allocation is not self._allocation:
            self.reset()
        if self._suspects() and not self._dump_keeps_up():
            self.start_test()

    def _dump_keeps_up(self) -> bool:
        """Nothing winds up then, so a platform that is on target is spared the test."""
        state = self.context.state
        on_target = state["error_rad"] < _ON_TARGET_RAD and not state["saturated"]
        return bool(on_target and self.context.active.allocation.is_relieved())

    def _act(self) -> None:
        if self._test is not None and next(self._test, True):
            self._test = None

    def _try_it(self, valve_in_doubt: bool) -> Iterator[None]:
        context, motion, suspicion = self.context, self._motion.record, self._suspicion
        base_nm = context.state["delivered_torque_nm"].copy()
        size_nm = math.hypot(*base_nm)
        if base_nm @ suspicion["pull_nm"] >= 0:
            return  # It is not our torque that the pull answers.
        base_rad_s2 = math.hypot(*motion["inverse_inertia"] @ base_nm)
        noticed_rad_s = max(5 * motion["noise_rad_s"], 1.5 * suspicion["recent_rad_s"], _GIVE_S * base_rad_s2)
        noticed_rad_s = max(noticed_rad_s, _LEAST_MOTION_RAD_S)
        # Torque is only ever withheld, so one that is too weak to be missed cannot be tested.
        withheld_s = _EASING_MARGIN * noticed_rad_s / base_rad_s2
        if withheld_s > _LONGEST_EASING_S:
            return
        lasts_s = max(
            _EASING_S, withheld_s, 2 * (SMOOTHING_S + self._capacity.latency_s + 2 * context.period_s)
        )
        share = withheld_s / lasts_s
        easing_nm = [(1 - share) * base_nm, base_nm, (1 - share) * base_nm]
        # A dead valve gives no motion either, so others must be tried.
        others_nm = (
            [] if self._stores else [self._by_other_valves(base_nm / size_nm) * size_nm * max(share, 0.5)]
        )
        steps_nm = others_nm + easing_nm if valve_in_doubt else easing_nm + others_nm
        gains_rad_s = yield from self._try_steps(steps_nm, lasts_s, noticed_rad_s)
        suspicion["wound_nms"] = suspicion["still_s"] = 0.0
        if gains_rad_s is None:
            return
        # A push may happen to keep a free platform slow, but it drops out of this difference.
        first, middle, last = gains_rad_s[-3:] if valve_in_doubt else gains_rad_s[:3]
        if math.hypot(*middle - (first + last) / 2) < _ANSWER_SHARE * withheld_s * base_rad_s2:
            what = f"{size_nm:.2g} N m of torque does not move the platform"
            context.fault("no_motion", f"{what}: is the air off, or does a hand or a cable hold it?")

    def _by_other_valves(self, along: Array) -> Array:
        """Across `along` if the bearing allows, since only a live valve could undo a turn against it."""
        across = np.cross(along, np.eye(3)[np.abs(along).argmin()]) * self.context.rig.free_axes
        return np.array(across / np.linalg.norm(across) if across.any() else -along)

    def _try_steps(
        self, steps_nm: list[Array], each_s: float, most_rad_s: float
    ) -> Generator[None, None, Array | None]:
        """The rate that each step adds; None as soon as the platform moves."""
        state, rate_rad_s = self.context.state, view(self._motion.record, "mean_rate_rad_s")
        rates_rad_s = [rate_rad_s.copy()]
        for torque_nm in steps_nm:
            end_s = state["t_s"] + each_s
            while state["t_s"] < end_s:
                if (
                    math.hypot(*rate_rad_s - rates_rad_s[0]) > most_rad_s
                    or self.context.active.guidance.OPEN_LOOP
                ):
                    return None
                self._torque_nm[:] = torque_nm
                yield
            rates_rad_s.append(rate_rad_s.copy())
        return np.diff(rates_rad_s, axis=0)


@kernel
def _suspects(state: Record, suspicion: Record, motion: Record) -> bool:
    elapsed_s, suspicion.looked_s = state.t_s - suspicion.looked_s, state.t_s
    speed_rad_s = norm(vec(motion.mean_rate_rad_s))
    pull_nm = vec(motion.outside_nm) + vec(state.known_torque_nm)
    pull_nm = towards(vec(suspicion.pull_nm), pull_nm, 0.5) if finite(pull_nm) else ZERO
    suspicion.recent_rad_s = max(speed_rad_s, 0.5 * suspicion.recent_rad_s)
    put(suspicion.pull_nm, pull_nm)
    wanted_rad_s = vec(state.reference_rate_body_rad_s)
    wanted = norm(wanted_rad_s)
    follows = wanted > motion.noise_rad_s and dot(vec(motion.mean_rate_rad_s), wanted_rad_s) > 0.5 * wanted**2
    if state.mode != ARMED or follows or max(speed_rad_s, 2.0 * motion.noise_rad_s) > SLOW_RAD_S:
        suspicion.still_s = 0.0
        put(suspicion.wound_nms, ZERO)
        return False
    wound_nms = vec(suspicion.wound_nms) + pull_nm * elapsed_s
    put(suspicion.wound_nms, wound_nms)
    suspicion.still_s += elapsed_s
    # Against an imbalance the torque settles and the error goes. Against the ground it winds up.
    lately_nm = towards(
        vec(suspicion.lately_nm), pull_nm, min(1.0, elapsed_s / suspicion.still_s / _LATE_SHARE)
    )
    put(suspicion.lately_nm, lately_nm)
    steady = norm(lately_nm - wound_nms / suspicion.still_s) < _STEADY_SHARE * norm(lately_nm)
    calm = steady and state.error_rad < _ON_TARGET_RAD and not state.saturated
    enough_nms = suspicion.enough_nms * (_PATIENCE_IF_STEADY if calm else 1.0)
    return bool(suspicion.still_s > _STILL_FOR_S and norm(wound_nms) > enough_nms)
