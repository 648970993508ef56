"""Fills the kernel cache on all cores, with progress shown, the first time that a plan is flown."""

import contextlib
import gc
import multiprocessing.connection
import tempfile
from functools import partial
from pathlib import Path

from airbearing.core import system
from airbearing.core.errors import InputError
from airbearing.core.kernels import LeaveToAnother, compile_listeners
from airbearing.tools.run.assembly import Assembly, Plan, build_simulator
from airbearing.tools.run.processes import Child
from airbearing.tools.terminal import say

_MAX_WORKERS = 4


class _NotCached(BaseException):
    pass


def assemble(plan: Plan) -> Assembly:
    def give_up(_key: str) -> None:
        raise _NotCached

    if not system.can_fork():
        return Assembly(plan)
    compile_listeners.append(give_up)
    try:
        return Assembly(plan)
    except _NotCached:
        pass
    finally:
        compile_listeners.remove(give_up)
    _compile(plan)
    return Assembly(plan)


def _compile(plan: Plan) -> None:
    from airbearing.tools.results import progress_bar

    say("Compiling the control code for this machine; this is done once, and takes up to a minute.")
    with tempfile.TemporaryDirectory() as claims:
        count = min(_MAX_WORKERS, len(system.cores()))
        workers = [Child("compiler", partial(_work, plan, Path(claims), number)) for number in range(count)]
        try:
            with progress_bar() as bar:
                task = bar.add_task("Kernels", total=None)
                while running := [worker.sentinel for worker in workers if worker.alive]:
                    multiprocessing.connection.wait(running, 0.25)
                    bar.update(task, completed=len(list(Path(claims).iterdir())))
                    for failure in (worker.failure() for worker in workers if not worker.alive):
                        if isinstance(failure, InputError):
                            raise failure
        finally:
            for worker in workers:
                worker.wait(0)


def _work(plan: Plan, claims: Path, number: int, child: Child) -> None:
    """Every worker builds everything, and compiles the kernels that it is the first to reach."""

    def claim(key: str) -> None:
        if not child.keep_going():
            raise SystemExit
        try:
            (claims / key).touch(exist_ok=False)
        except FileExistsError:
            raise LeaveToAnother from None

    gc.disable()
    compile_listeners.append(claim)
    with contextlib.suppress(LeaveToAnother):
        # Starting at different ends keeps the workers from compiling the same helpers.
        if number % 2 and plan.link != "devices":
            build_simulator(plan.scenario)
        Assembly(plan)
