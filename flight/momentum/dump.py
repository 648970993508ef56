"""Momentum dumping: thrusters take out the platform's total momentum while wheels or CMGs hold the attitude.

The thrusters are asked for −k H, within a limit. The impulse of each pulse is fed forward to the
set in charge, so that the law has next to nothing to correct.
"""

import math

import numpy as np

from airbearing.core.commands import Command, CommandError, Handlers, Progress, SupersededError
from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import Mode
from airbearing.core.records import Record, layout, new_record
from airbearing.core.tables import Positive, Table
from airbearing.core.vector import Vec, inline, mat, norm, put, times, vec
from airbearing.drivers.devices.cmg import Cmg
from airbearing.drivers.devices.wheel import Wheel
from airbearing.flight.allocation.thrusters import Thrusters
from airbearing.flight.components import Allocation, Task
from airbearing.flight.context import Context, UnsuitableError

_TORQUE_SHARE = 0.3
"""Of the weaker set's torque."""
_FEEDFORWARD_SHARE = 0.6
_STOP_SHARE = 0.02
_GAIN_PER_S = 1.0
_SETUP = layout(
    start_nms=float, stop_nms=float, gain_per_s=float, most_nm=float, feedforward_nm=float, owed_nms=3
)
_VALUES = layout(dumping=bool, momentum_nms=float)


class _Settings(Table):
    start_nms: Positive = math.inf
    """The total momentum at which dumping starts by itself. By default it waits for the command."""
    stop_nms: Positive | None = None
    """By default 2% of what the set in charge can hold, or the shortest pulse's impulse if that is more."""
    max_torque_nm: Positive = math.inf
    """It uses at most 30% of the set's torque and 60% of the thrusters'. Less disturbs the pointing less."""

    def __post_init__(self) -> None:
        if (self.stop_nms or 0.0) >= self.start_nms:
            raise ValueError("stop_nms must be below start_nms")


class _Dump(Command):
    """Fires thrusters until the wheels or CMGs hold next to no momentum. The attitude is held meanwhile."""

    NAME = "dump"


class Dump(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if not context.rig.devices.keys() & {Wheel.KIND, Cmg.KIND}:
            raise UnsuitableError("the rig has neither wheels nor CMGs")
        self._thrusters = context.component(Thrusters)
        self._settings, modulator = context.settings("dump", _Settings), self._thrusters.modulator
        gain_per_s = min(_GAIN_PER_S, 0.2 / (modulator["period_s"] + self._thrusters.delay_s))
        self._setup = new_record(_SETUP, start_nms=self._settings.start_nms, gain_per_s=gain_per_s)
        self._values = context.frame.record("/dump", _VALUES)
        self._dump = bind(_dump, context.state, self._setup, self._values, modulator)
        self._holder: Allocation | None = None
        self._stores = False
        self.act = self._act

    def commands(self) -> Handlers:
        return {_Dump: lambda _: self._start()}

    def reset(self) -> None:
        self._holder = holder = self.context.active.allocation
        self._values["dumping"] = self._setup["owed_nms"] = self._thrusters.modulator["fired_nms"] = 0
        capacity, axes = holder.capacity(), np.eye(3)[self._thrusters.modulator["axes"] > 0]
        holds_nms = min(map(capacity.momentum_nms, axes), default=math.inf)
        self._stores = holds_nms < math.inf
        if not self._stores:
            return
        holder_nm, own_nm = (min(map(c.torque_nm, axes)) for c in (capacity, self._thrusters.capacity()))
        valves, settings = self._thrusters.valves, self._settings
        pulse_nms = (np.linalg.norm(valves["torque_nm"], axis=1) * valves["min_pulse_s"]).max()
        default_nms = min(max(_STOP_SHARE * holds_nms, pulse_nms), settings.start_nms / 2)
        self._setup["stop_nms"] = settings.stop_nms or default_nms
        self._setup["most_nm"] = min(_TORQUE_SHARE * min(holder_nm, 2 * own_nm), settings.max_torque_nm)
        self._setup["feedforward_nm"] = _FEEDFORWARD_SHARE * holder_nm
        behind_nms = (settings.start_nms + holds_nms) / 2
        holder.is_relieved = lambda: bool(self._values["momentum_nms"] < behind_nms < holds_nms)

    def _act(self) -> None:
        if self.context.active.allocation is not self._holder:
            self.reset()
        if self._stores:
            self._dump()

    def _start(self) -> Progress:
        context = self.context
        context.require_armed()
        if context.active.allocation is not self._holder:
            self.reset()
        if not self._stores:
            raise CommandError("wheels or CMGs must be in charge, and the thrusters must reach an axis")
        self._values["dumping"], holder = True, self._holder

        def progress() -> bool:
            if context.mode[0] != Mode.ARMED or self._holder is not holder:
                raise SupersededError("the platform was disarmed, or other actuators took over")
            return not self._values["dumping"]

        return progress


@kernel
def _dump(state: Record, setup: Record, values: Record, modulator: Record) -> None:
    total_nms = mat(state.inertia_kg_m2) @ vec(state.rate_rad_s) + vec(state.stored_momentum_nms)
    excess_nms = times(total_nms, vec(modulator.axes))
    values.momentum_nms = norm(excess_nms)
    values.dumping = values.momentum_nms > (setup.stop_nms if values.dumping else setup.start_nms)
    if values.dumping:
        put(modulator.request_nm, _shortened(excess_nms * -setup.gain_per_s, setup.most_nm))
    owed_nms = vec(setup.owed_nms) + vec(modulator.fired_nms)
    feedforward_nm = _shortened(owed_nms / modulator.tick_s, setup.feedforward_nm)
    put(setup.owed_nms, owed_nms - feedforward_nm * modulator.tick_s)
    put(state.torque_nm, vec(state.torque_nm) - feedforward_nm)


@inline
def _shortened(vector: Vec, most: float) -> Vec:
    return vector * (most / norm(vector)) if norm(vector) > most else vector
