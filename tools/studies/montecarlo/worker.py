"""A process that flies runs, so that one which crashes or hangs takes nothing else with it.

Run as a module, this is that process: studies and run numbers come pickled on standard input, from its
parent.
"""

import contextlib
import os
import pickle
import queue
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from airbearing.core.errors import InputError
from airbearing.core.plugins import describe
from airbearing.tools.studies.montecarlo.journal import Outcome

if TYPE_CHECKING:
    from airbearing.tools.studies.montecarlo.study import Study


class Worker:
    def __init__(self) -> None:
        self.killed_from_outside = False
        self._scratch = tempfile.TemporaryDirectory(prefix="airbearing-")
        # It imports from where this process does. In a session of its own, Ctrl-C cannot pass for a crash.
        path = os.pathsep.join(filter(None, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._scratch.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": path},
            start_new_session=True,
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def fly(self, study: "Study", run: int, timeout_s: float) -> Outcome:
        process = self._process
        assert process.stdin and process.stdout
        try:
            process.stdin.write(pickle.dumps((study, run)))
            process.stdin.flush()
            if select.select([process.stdout], [], [], timeout_s)[0]:
                return pickle.load(process.stdout)  # type: ignore[no-any-return]
            self.kill()
            return _crashed(study, run, f"it did not end within {timeout_s:g} s")
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            self.kill()
            status = process.returncode
            self.killed_from_outside = -status in (signal.SIGKILL, signal.SIGTERM)
            how = f"was killed: {signal.strsignal(-status)}" if status < 0 else f"ended with status {status}"
            return _crashed(study, run, f"its process {how}")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self._scratch.cleanup()


def _crashed(study: "Study", run: int, reason: str) -> Outcome:
    outcome = study.planned(run)
    outcome.crashed, outcome.reason = True, reason
    return outcome


def _serve(scratch: Path) -> None:
    # A law's print() and input() must not touch the pipes.
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    import_module("airbearing.tools.studies.montecarlo.study")
    jobs: queue.SimpleQueue[tuple[Study, int]] = queue.SimpleQueue()

    def listen() -> None:
        """However the parent ends, the pipe closes, and this process ends too, even during a run."""
        try:
            while True:
                jobs.put(pickle.load(questions))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        study, run = jobs.get()
        try:
            outcome = study.fly(run, scratch)
        except InputError as error:
            outcome = _crashed(study, run, f"its draw was refused: {error}")
        except (Exception, SystemExit) as error:
            outcome = _crashed(study, run, describe(error))
        with contextlib.suppress(BrokenPipeError):
            answers.write(pickle.dumps(outcome))
            answers.flush()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
