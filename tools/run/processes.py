"""The processes of a run. They are forked once all is compiled, and none outlives the launcher."""

import gc
import os
import signal
from collections.abc import Callable
from typing import Any, Protocol, cast

import zmq

from airbearing.core import plugins, system
from airbearing.core.errors import InputError, RunError


class Shared(Protocol):
    value: Any


def shared(code: str, value: float = 0) -> Shared:
    """A number, as `.value`, that all processes forked from here on share."""
    return cast(Shared, system.forking().RawValue(code, value))


class Child:
    """`work(child)` runs in a new process, and should return soon after `child.keep_going()` says no."""

    def __init__(self, name: str, work: Callable[["Child"], None]) -> None:
        self.name, self._parent = name, os.getpid()
        self._stop = shared("b")
        self._errors, self._report = system.forking().Pipe(duplex=False)
        self._process = system.forking().Process(target=self._main, args=(work,), name=name)
        # Until the child has handlers of its own, a Ctrl-C must not reach those that it inherits.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, system.ENDING_SIGNALS)
        try:
            self._process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self.sentinel = self._process.sentinel

    @property
    def orphaned(self) -> bool:
        return os.getppid() != self._parent

    @property
    def stopping(self) -> bool:
        return bool(self._stop.value)

    def keep_going(self) -> bool:
        return not (self._stop.value or self.orphaned)

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    def stop(self) -> None:
        self._stop.value = True

    def send(self, number: int) -> None:
        """A signal."""
        if self.alive and self._process.pid:
            os.kill(self._process.pid, number)

    def wait(self, timeout_s: float) -> None:
        """Kills the process if it has not ended by then."""
        self._process.join(timeout_s)
        if self._process.is_alive():
            self._process.kill()
            self._process.join()

    def failure(self) -> Exception | None:
        """Once the process has ended: what went wrong with it."""
        if self._errors.poll():
            return self._errors.recv()  # type: ignore[no-any-return]
        code = self._process.exitcode or 0
        how = f"was killed by {signal.Signals(-code).name}" if code < 0 else f"ended with status {code}"
        return RunError(f"the {self.name} process {how}") if code else None

    def _main(self, work: Callable[["Child"], None]) -> None:
        # The parent's garbage is not ours to collect: a destructor may wait for a thread that was not forked.
        gc.freeze()
        # A signal to the whole group must not end the simulator or the recorder before the flight loop.
        for number in system.heeded_signals():
            signal.signal(number, (lambda *_: self.stop()) if self.name == "flight" else signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, system.ENDING_SIGNALS)
        system.name_process(f"ab-{self.name}")
        # A law's print() must not end up in the launcher's --json.
        os.dup2(2, 1)
        try:
            work(self)
        except (InputError, RunError) as error:
            self._report.send(error)
        except Exception as error:
            self._report.send(RunError(f"the {self.name} process failed: {plugins.describe(error)}"))
        finally:
            zmq.Context.instance().destroy()
