"""Starts the processes of a run, watches them, and sees them out in order."""

import gc
import json
import math
import multiprocessing.connection
import signal
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from airbearing.core.channels import Batch, Event, Tap
from airbearing.core.errors import RunError
from airbearing.core.log.reader import LOG_NAME
from airbearing.core.log.recorder import Recorder, Sender
from airbearing.core.log.writer import LogWriter
from airbearing.core.system import heeded_signals, private_address
from airbearing.flight.loop import Loop
from airbearing.flight.pacing import Pacer, core_kept_free, enter_real_time
from airbearing.flight.telemetry.server import Server
from airbearing.tools.run.assembly import Assembly, Send
from airbearing.tools.run.edits import follow_edits
from airbearing.tools.run.ground_link import GroundLink
from airbearing.tools.run.hang_watch import HangWatch
from airbearing.tools.run.links import DeviceLinks
from airbearing.tools.run.log_watch import LogWatch
from airbearing.tools.run.picture_log import PictureLog
from airbearing.tools.run.processes import Child, shared
from airbearing.tools.run.run_folder import SUMMARY_NAME, start_folder, summary_of, write_summary
from airbearing.tools.run.time_of_day import TimeOfDay

_WATCH_S = 0.1
_SETTLE_S = 0.6
"""How long the flight loop gets to name a lost process itself before it is stopped."""
_ECHO_S = 0.02
"""A program that started this one may pass on a signal that has already come to the whole group."""


class Run:
    """`fly` does it all. The shared numbers let whoever watches show how it is going."""

    def __init__(self, assembly: Assembly, out: Path | None = None, profile: bool = False) -> None:
        self.assembly, self._plan, self._profile = assembly, assembly.plan, profile
        if not self._plan.paced and self._plan.scenario.duration_s == math.inf:
            raise (self._plan.scenario.key / "duration_s").error("is missing, and a fast run needs an end")
        self._links, self._recorder_address = DeviceLinks(assembly), private_address()
        self.folder, self._header = start_folder(assembly, out)
        self.t_s, self.lost_frames, self.started = shared("d"), shared("q"), shared("b")
        self._recorder_gone, self._hurry = shared("b"), shared("b")
        self._signalled_s = math.inf
        self._hang_watch = HangWatch(assembly.cycle, self._plan.paced, self.t_s)
        follow_edits(assembly.cycle.context, self.folder)
        self._log_watch = LogWatch(self.folder / LOG_NAME, self._plan.paced)
        self._core: int | None = None
        self._ground = GroundLink(assembly, self._header, self.folder) if self._plan.endpoint else None

    def fly(self, watch: Callable[[], None] = lambda: None) -> dict[str, Any]:
        """Returns the summary. `watch` is called ten times a second, and first when all have been forked."""
        with core_kept_free(self._plan.scenario.rig) if self._plan.paced else nullcontext() as self._core:
            return self._launch(watch)

    def _launch(self, watch: Callable[[], None]) -> dict[str, Any]:
        sys.stdout.flush()
        children: list[Child] = []
        handlers = {number: signal.getsignal(number) for number in heeded_signals()}
        try:
            children.append(recorder := Child("recorder", self._record))
            if self._ground is not None:
                # Its name is in logs, as `relay_died`.
                children.append(Child("relay", self._ground.fan_out))
            others = self._links.processes()
            for extension in self.assembly.extensions:
                others |= extension.processes()
            children += [Child(name, partial(self._with_sender, work)) for name, work in others.items()]
            children.append(flight := Child("flight", partial(self._with_sender, self._fly)))
            for number in heeded_signals():
                signal.signal(number, lambda number, _: self._signalled(flight, number))
            self._watch(flight, children[:-1], watch)
        finally:
            failures = self._see_out(children)
            for number, handler in handlers.items():
                signal.signal(number, handler)
        if failures and not self.started.value:
            self._discard_folder()
            raise failures[0]
        if not (self.folder / SUMMARY_NAME).exists():
            raise recorder.failure() or (
                failures[-1] if failures else RunError("the recorder left no summary")
            )
        summary: dict[str, Any] = json.loads((self.folder / SUMMARY_NAME).read_text(encoding="utf-8"))
        return summary

    def _signalled(self, flight: Child, number: int) -> None:
        """The first signal brings the platform to rest, and a second lets go at once."""
        now_s = time.monotonic()
        if number != signal.SIGHUP and now_s > self._signalled_s + _ECHO_S:
            self._hurry.value = True
        self._signalled_s = min(self._signalled_s, now_s)
        flight.stop()

    def _watch(self, flight: Child, others: list[Child], watch: Callable[[], None]) -> None:
        stop_at_s, t_s = math.inf, self.t_s.value
        while flight.alive:
            watch()
            multiprocessing.connection.wait([flight.sentinel], _WATCH_S)
            self._recorder_gone.value = not others[0].alive
            self._hang_watch.look(flight)
            if not all(child.alive for child in others):
                stop_at_s = min(stop_at_s, time.monotonic() + _SETTLE_S)
            if time.monotonic() > stop_at_s:
                flight.stop()
            if flight.stopping and (stop_at_s == math.inf or self.t_s.value > t_s):
                stop_at_s, t_s = time.monotonic(), self.t_s.value
            # A loop that never ends cannot pass through safe; the devices' watchdogs have long since acted.
            if time.monotonic() > stop_at_s + 15:
                flight.wait(0)

    def _see_out(self, children: list[Child]) -> list[Exception]:
        """The flight loop first, the recorder last, and each told of what went wrong before it."""
        failures: list[Exception] = []
        sender = None
        for child in reversed(children):
            if child is children[0] and sender is not None:
                sender.close()
            child.stop()
            child.wait(600 if child is children[0] else 15)
            if failure := child.failure():
                if cut_off := child.name == "flight" and self._hang_watch.cut_off:
                    failure = self._hang_watch.explained(failure)
                failures.append(failure)
                if child is not children[0] and children[0].alive:
                    name = getattr(failure, "name_in_log", f"{child.name}_died")
                    sender = sender or Sender(self._recorder_address)
                    events = [Event(self.t_s.value, "failure", name, str(failure))]
                    if cut_off:  # Nothing drives the devices any more, and their watchdogs stop them.
                        events.append(
                            Event(self.t_s.value, "end", "end", str(failure), {"final_mode": "safe"})
                        )
                    sender.send(Batch("launcher", 0, 1, b"", events))
        return failures

    def _discard_folder(self) -> None:
        """A run that never began leaves nothing, so that the same --out can be given again."""
        for path in sorted(self.folder.rglob("*"), reverse=True):
            path.rmdir() if path.is_dir() else path.unlink()
        self.folder.rmdir()

    def _sender(self, child: Child) -> Sender:
        patient = None if self._plan.paced else lambda: not (self._recorder_gone.value or child.orphaned)
        return Sender(self._recorder_address, patient)

    def _with_sender(self, work: Callable[[Child, Send], None], child: Child) -> None:
        sender = self._sender(child)
        try:
            with (
                self._ground.also_to_ground(sender.send) if self._ground else nullcontext(sender.send) as send
            ):
                work(child, send)
        finally:
            sender.close(0.5 if self._recorder_gone.value or child.orphaned else 10.0)

    def _record(self, child: Child) -> None:
        gc.disable()  # It makes millions of short-lived lists, and no cycles.
        judge = self.assembly.judge
        recorder = Recorder(LogWriter(self.folder / LOG_NAME, self._header), self.assembly.sources, judge)
        give_up_s, t_s = math.inf, 0.0

        def more_may_come() -> bool:
            nonlocal give_up_s, t_s
            self.lost_frames.value = recorder.lost_frames
            self._log_watch.measure(recorder.writing)
            # The flight loop may still be braking.
            if child.orphaned and (give_up_s == math.inf or self.t_s.value > t_s):
                give_up_s, t_s = time.monotonic() + 1.0, self.t_s.value
            return time.monotonic() < give_up_s and not child.stopping

        recorder.serve(self._recorder_address, more_may_come)
        write_summary(
            self.folder, summary_of(self._header, judge, self.folder, lost_frames=recorder.lost_frames)
        )

    def _fly(self, child: Child, send: Send) -> None:
        with self._ground.server(lambda: self.lost_frames.value) if self._ground else nullcontext() as server:
            self._run_loop(child, send, [server] if server else [])

    def _run_loop(self, child: Child, send: Send, servers: list[Server]) -> None:
        cycle, scenario = self.assembly.cycle, self._plan.scenario
        tap = Tap(cycle.frame, send, scenario.log_period_ns)
        link = self.assembly.extended(self._links.open(send), send)
        if scenario.log_pictures:
            link = PictureLog(link, self.assembly.pictures, self._sender(child))
        loop = Loop(cycle, link, tap, servers)

        def keep_in_touch() -> None:
            self.t_s.value = max(0, loop.t_ns) / 1e9
            if not child.keep_going():
                loop.stop_reason = "the launcher has gone" if child.orphaned else "stopped before its end"
            loop.hurry = bool(self._hurry.value)
            self._log_watch.tell(cycle.alarms)

        loop.chores += [keep_in_touch, *(server.chores for server in servers)]
        while not link.ready(0.05) and child.keep_going():
            pass
        pacer = Pacer(scenario.rig.period_ns, scenario.rig.pacing == "spin") if self._plan.paced else None
        if pacer is not None:
            cycle.frame.event("info", "scheduling", enter_real_time(scenario.rig, self._core))
            loop.chores.insert(0, TimeOfDay(cycle.frame, pacer).note)
        self.started.value = True
        fly = partial(loop.run, scenario.duration_s, pacer, self.assembly.timing, self._plan.on_hardware)
        with self._hang_watch.watching(loop):
            _profiled(fly, self.folder / "profile.html") if self._profile else fly()


def _profiled(work: Callable[[], None], path: Path) -> None:
    from pyinstrument import Profiler

    with Profiler(interval=0.0005) as profiler:
        work()
    profiler.write_html(path)
