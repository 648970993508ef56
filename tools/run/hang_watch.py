"""Names the line at which the flight process hangs or crashes, and ends a run that hangs.

The launcher signals a loop whose time stands still, and `faulthandler` answers with the stack, even from
within compiled code. A tick that overstays is broken off by an exception, and the loop ends in safe, after
braking if a user's part was at fault. If that cannot reach it, the process is killed, and the devices' own
watchdogs are all that is left.
"""

import faulthandler
import inspect
import math
import os
import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from airbearing.core import system
from airbearing.core.channels import Event
from airbearing.core.errors import RunError
from airbearing.flight.cycle import Cycle
from airbearing.flight.loop import Loop, PartHung
from airbearing.flight.parts import Estimator
from airbearing.tools.run.processes import Child, Shared, shared
from airbearing.tools.terminal import say

HUNG = "loop_hung"
"""The failure's name in the log."""
_ASK_S, _NAME_S, _KILL_S = 0.25, 1.2, 0.4
"""The first answer may move the time on to the tick that hangs, so naming takes the first two together."""
_LOCKSTEP_S = 10.0
"""No platform waits for a run in lockstep, so a law may be slow there."""
_LOADING_S = 60.0
"""For a law that imports a library or compiles itself when it is first called."""
_TEXT_BYTES = 1000
_LOOP = "the flight loop"


class _BrokenOff(BaseException):
    """Passes the cycle's and the loop's handlers for ordinary errors."""


class _Call(NamedTuple):
    file: str
    line: str
    function: str


class HangWatch:
    """Made before the flight process is forked. `t_s` is the time that the loop has reached."""

    def __init__(self, cycle: Cycle, paced: bool, t_s: Shared) -> None:
        self._cycle, self._t_s = cycle, t_s
        self._limit_s = cycle.catalogue.control.hung_after_s or (_NAME_S if paced else _LOCKSTEP_S)
        self._stacks, self._stacks_inlet = system.forking().Pipe(duplex=False)
        self._law, self._verdict = (system.forking().RawArray("c", _TEXT_BYTES) for _ in range(2))
        self._watched, self._kill_s = shared("b"), math.inf
        self._seen_s, self._moved_s, self._answers, self._named = -1.0, 0.0, 0, False

    @property
    def cut_off(self) -> bool:
        """Once the process has ended: whether that was in mid-flight, so that it could not close its log."""
        return bool(self._watched.value)

    @contextmanager
    def watching(self, loop: Loop) -> Iterator[None]:
        """In the flight process, around the loop."""
        frame, active = self._cycle.frame, self._cycle.context.active

        def note_law(_: Event | None = None) -> None:
            self._law.value = active.law.name.encode()[:_TEXT_BYTES]

        def answer(*_: object) -> None:
            self._t_s.value = frame.t_ns[0] / 1e9
            verdict = self._verdict.value.decode(errors="replace")
            if verdict and self._watched.value and loop.stop_reason != verdict:
                loop.stop_reason = verdict
                frame.event("failure", HUNG, loop.stop_reason)
                raise _BrokenOff if verdict.startswith(_LOOP) else PartHung

        note_law()
        frame.listeners.append(note_law)
        signal.signal(signal.SIGUSR1, answer)
        faulthandler.register(signal.SIGUSR1, self._stacks_inlet.fileno(), all_threads=False, chain=True)
        faulthandler.enable(self._stacks_inlet.fileno(), all_threads=False)
        self._watched.value = True
        try:
            yield
        except _BrokenOff:
            pass
        finally:
            self._watched.value = False

    def look(self, flight: Child) -> None:
        """In the launcher, several times a second."""
        now_s, stack = time.monotonic(), self._stack() if flight.alive else []
        if self._t_s.value != self._seen_s or not self._watched.value:
            self._seen_s, self._moved_s, self._answers, self._named = self._t_s.value, now_s, 0, False
            return
        still_s = now_s - self._moved_s
        # One answer from within a tick may come from a process that was itself stopped, and is going on.
        self._answers += _in_a_tick(stack)
        if stack and self._answers > 1:
            self._judge(flight, stack, still_s)
        if still_s > _ASK_S:
            flight.send(signal.SIGUSR1)

    def explained(self, failure: Exception) -> Exception:
        """The flight process's failure, with all that is known of its cause."""
        if self._verdict.value:
            return _Hung(self._verdict.value.decode(errors="replace"))
        if stack := self._stack():
            return RunError(f"{failure} in {self._culprit(stack)} ({self._place(stack)})")
        return failure

    def _judge(self, flight: Child, stack: list[_Call], still_s: float) -> None:
        loading = any(re.search(r"^<frozen importlib|/numba/core/", call.file) for call in stack)
        limit_s = max(self._limit_s, _LOADING_S) if loading else self._limit_s
        text = f"{self._culprit(stack)} has not returned for over {still_s:.1f} s ({self._place(stack)})"
        if still_s > _NAME_S and not self._named:
            self._named = True
            say(f"Warning: {text}.")
        if still_s > limit_s and not self._verdict.value:
            self._verdict.value, self._kill_s = text.encode()[:_TEXT_BYTES], still_s + _KILL_S
        elif still_s > self._kill_s and _in_a_tick(stack):
            flight.wait(0)

    def _stack(self) -> list[_Call]:
        """The newest that has come since the last look, from the innermost call outwards."""
        text = ""
        while self._stacks.poll():
            text += os.read(self._stacks.fileno(), 1 << 16).decode(errors="replace")
        newest = text.rpartition("(most recent call first)")[2]
        return [_Call(*found) for found in re.findall(r'File "(.*)", line (\S+) in (.*)', newest)]

    def _culprit(self, stack: list[_Call]) -> str:
        for call in reversed(stack):
            if parts := [part for part in self._cycle.catalogue.own_parts if _lies_in(call, type(part))]:
                kinds = ("the estimator" if isinstance(part, Estimator) else "the guidance" for part in parts)
                return " or ".join(f"{kind} {part.name}" for kind, part in zip(kinds, parts, strict=True))
        in_law = any(call.function == "want_torque" for call in stack) and any(
            call.function in ("torque", "reset", "gains_changed") for call in stack
        )
        return f"the law {self._law.value.decode(errors='replace')}" if in_law else _LOOP

    def _place(self, stack: list[_Call]) -> str:
        """The innermost line of a user's file, if there is one."""
        own = {_escaped(str(path.absolute())): path for path in self._cycle.context.files.values()}
        call = next((call for call in stack if call.file in own), stack[0])
        return f"{own.get(call.file, Path(call.file)).name} line {call.line}"


class _Hung(RunError):
    name_in_log = HUNG


def _in_a_tick(stack: list[_Call]) -> bool:
    tick = Cycle.tick.__code__
    return any((call.file, call.function) == (_escaped(tick.co_filename), tick.co_name) for call in stack)


def _lies_in(call: _Call, kind: type) -> bool:
    code = getattr(inspect.unwrap(getattr(kind, call.function, kind)), "__code__", None)
    if code is None or call.file != _escaped(code.co_filename):
        return False
    return call.line in {str(line) for *_, line in code.co_lines()}


def _escaped(text: str) -> str:
    """As `faulthandler` writes it."""
    return text.encode("ascii", "backslashreplace").decode()
