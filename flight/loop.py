"""The flight loop: the cycle joined to a link and to telemetry, paced by the clock or in lockstep."""

import gc
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from airbearing.core import plugins
from airbearing.core.channels import Tap
from airbearing.core.errors import InputError, RunError
from airbearing.core.messages import MODE_NAMES, Mode
from airbearing.core.records import Record, cell
from airbearing.drivers.bus import Link
from airbearing.flight.cycle import Cycle
from airbearing.flight.pacing import Pacer

_CHORES_NS = 30_000_000
_YOUNG_OBJECTS = 2000
_MAX_UNFINISHED = 20


class PartHung(BaseException):
    """Raised into a user's part that hangs, with `stop_reason` set. It passes handlers of ordinary errors."""


class Attendant(Protocol):
    """Something that runs with the loop, such as the command server. No call may wait."""

    def before_tick(self, t_ns: int) -> None: ...

    def after_tick(self, t_ns: int) -> None: ...


class Loop:
    def __init__(self, cycle: Cycle, link: Link, tap: Tap, attendants: Sequence[Attendant] = ()) -> None:
        self._cycle, self._link, self._tap, self._attendants = cycle, link, tap, attendants
        cycle.forward = link.forward
        self.chores: list[Callable[[], object]] = [tap.flush, link.chores]
        """Called between ticks, about every 30 ms of the clock."""
        self.stop_reason: str | None = None
        """Set, by a signal handler for instance, to end the run early."""
        self.hurry = False
        """Set to end it at once, without bringing the platform to rest."""
        self.t_ns = -cycle.bus.rig.period_ns
        self._ticks, self._ended_early = 0, ""
        self._pacer: Pacer | None = None
        self._timing: Record = None

    def run(
        self, duration_s: float, pacer: Pacer | None = None, timing: Record = None, stops_at_end: bool = False
    ) -> None:
        """However it ends, the devices are left safe, and an `end` event closes the telemetry.

        A run that is ended early first brings the platform to rest. With `stops_at_end` any run does.
        """
        cycle, rig = self._cycle, self._cycle.bus.rig
        self._pacer, self._timing = pacer, timing
        end_ns = math.inf if duration_s == math.inf else rig.tick_ns(duration_s)
        final_mode, unfinished = Mode.SAFE, None
        try:
            try:
                self._run_while(lambda: self.stop_reason is None, end_ns)
            except PartHung:
                self.t_ns = cycle.frame.t_ns[0]
                cycle.break_off()
                self._link.write(self.t_ns)
            self._ended_early = self.stop_reason or ""
            last_ns = int(end_ns) if self.stop_reason is None else self.t_ns + rig.period_ns
            # Braking can only end in safe.
            if self.stop_reason is None and cycle.supervisor.mode != Mode.BRAKING:
                final_mode = cycle.supervisor.mode
            if (stops_at_end or self.stop_reason is not None) and not self.hurry:
                left = cycle.commander.unfinished()
                if cycle.supervisor.wind_down():
                    unfinished = left
                    self._run_while(lambda: cycle.supervisor.mode == Mode.BRAKING and not self.hurry)
                    last_ns = self.t_ns + rig.period_ns
            # One more tick, not counted, so that the log holds the state at the very end.
            self.t_ns = last_ns
            self._link.read(last_ns)
            cycle.tick(last_ns)
        except Exception as error:
            text = str(error) if isinstance(error, InputError | RunError) else plugins.describe(error)
            cycle.frame.event("failure", getattr(error, "name_in_log", "loop_failed"), text)
        finally:
            self._end(final_mode, cycle.commander.unfinished() if unfinished is None else unfinished)

    def step_until(self, end_ns: int) -> None:
        """In lockstep: the ticks before this time. `run` goes on from there."""
        period_ns = self._cycle.bus.rig.period_ns
        self._run_stretch(range(self.t_ns + period_ns, end_ns, period_ns))

    def _run_while(self, going: Callable[[], bool], end_ns: float = math.inf) -> None:
        if self._pacer is None:
            self._run_in_lockstep(going, end_ns)
        else:
            self._run_paced(going, end_ns, self._pacer)

    def _run_in_lockstep(self, going: Callable[[], bool], end_ns: float) -> None:
        """In stretches that fill the time between chores, so that a tick need not look at the clock."""
        period_ns, stretch = self._cycle.bus.rig.period_ns, 1
        while going() and (first_ns := self.t_ns + period_ns) < end_ns:
            started_ns = time.monotonic_ns()
            self._run_stretch(range(first_ns, int(min(end_ns, first_ns + stretch * period_ns)), period_ns))
            self._do_chores()
            fitting = stretch * _CHORES_NS // (time.monotonic_ns() - started_ns + 1)
            stretch = max(1, min(2 * stretch, fitting)) if self.stop_reason is None else 1

    def _run_stretch(self, times_ns: range) -> None:
        read, tick, write, tap = self._link.read, self._cycle.tick, self._link.write, self._tap
        attendants, done_ns = self._attendants, self.t_ns
        try:
            for t_ns in times_ns:
                if attendants:
                    self._attended_tick(t_ns)
                else:
                    read(t_ns)
                    tick(t_ns)
                    write(t_ns)
                if t_ns >= tap.next_ns:
                    tap.sample(t_ns)
                done_ns = t_ns
        finally:
            self.t_ns, self._ticks = done_ns, done_ns // times_ns.step + 1

    def _attended_tick(self, t_ns: int) -> None:
        for attendant in self._attendants:
            attendant.before_tick(t_ns)
        self._link.read(t_ns)
        self._cycle.tick(t_ns)
        self._link.write(t_ns)
        for attendant in self._attendants:
            attendant.after_tick(t_ns)

    def _run_paced(self, going: Callable[[], bool], end_ns: float, pacer: Pacer) -> None:
        timing = self._timing
        late_us, work_us, missed = (cell(timing, name) for name in ("late_us", "work_us", "missed_ticks"))
        chores_ns = 0
        for t_ns in pacer.times(end_ns, going):
            self.t_ns = t_ns
            late_us[0], work_us[0], missed[0] = pacer.late_ns / 1e3, pacer.work_ns / 1e3, pacer.missed
            self._attended_tick(t_ns)
            self._tap.sample(t_ns)
            if t_ns >= chores_ns:
                chores_ns = t_ns + _CHORES_NS
                self._do_chores()

    def _do_chores(self) -> None:
        for chore in self.chores:
            chore()
        # With the collector off, a law that makes cycles would leak. Collecting the young ones is quick.
        if gc.get_count()[0] > _YOUNG_OBJECTS:
            gc.collect(0)

    def _end(self, final_mode: Mode, unfinished: list[str]) -> None:
        pacer = self._pacer
        try:
            self._cycle.shut_down()
            self._link.write(self.t_ns)
        finally:
            self._link.close()
            figures: dict[str, Any] = {"ticks": self._ticks, "missed_ticks": 0}
            figures |= {"final_mode": MODE_NAMES[final_mode], "unfinished": unfinished[:_MAX_UNFINISHED]}
            if pacer is not None:
                figures |= {"ticks": pacer.ticks, "missed_ticks": pacer.missed}
                figures |= {"late_us": pacer.late.figures_us(), "work_us": pacer.work.figures_us()}
            self._cycle.frame.event("end", "end", self._ended_early, **figures)
            self._tap.close()
