"""Flies a plan from the command line, and shows it on the terminal as it goes."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from rich.console import Console

from airbearing.core import sockets, system
from airbearing.ground import monitor
from airbearing.ground.feed import Feed
from airbearing.tools.results import progress_bar
from airbearing.tools.run.assembly import Plan
from airbearing.tools.run.launcher import Run
from airbearing.tools.run.warm_up import assemble


def fly_and_show(
    plan: Plan,
    out: Path | None,
    profile: bool = False,
    alongside: Callable[[], AbstractContextManager[object]] = nullcontext,
) -> dict[str, Any]:
    """`alongside` is entered once the run's processes are forked, so it may start threads."""
    system.require_posix("a run from the command line")
    if plan.endpoint is not None:
        sockets.check_free(plan.endpoint)
    run = Run(assemble(plan), out, profile)
    with ExitStack() as stack:
        updates: list[Callable[[], None]] = []

        def watch() -> None:
            if not updates:
                stack.enter_context(alongside())
                shown = _live_view(plan.endpoint) if plan.paced and plan.endpoint else _bar(run, plan)
                updates.append(stack.enter_context(shown))
            updates[0]()

        return run.fly(watch)


@contextmanager
def _bar(run: Run, plan: Plan) -> Iterator[Callable[[], None]]:
    with progress_bar() as bar:
        task = bar.add_task(f"{plan.scenario.name} (s)", total=min(plan.scenario.duration_s, 1e9))
        yield lambda: bar.update(task, completed=run.t_s.value)


@contextmanager
def _live_view(endpoint: str) -> Iterator[Callable[[], None]]:
    """In a thread, so that a terminal that is held up does not stop the launcher from watching the run."""
    stop = threading.Event()
    with closing(Feed(endpoint, attended=False, history_bytes=monitor.HISTORY_BYTES)) as feed:
        thread = threading.Thread(
            target=monitor.show, args=(feed, Console(stderr=True), stop, True), daemon=True
        )
        thread.start()
        try:
            yield lambda: None
        finally:
            stop.set()
            thread.join(2)
