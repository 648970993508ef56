"""Flies a plan from the command line, with its progress on the terminal."""

from pathlib import Path
from typing import Any

from tools.assembly import Plan
from tools.launcher import Run
from tools.studies import progress_bar
from tools.warm_up import assemble


def fly_and_show(plan: Plan, out: Path | None, profile: bool = False) -> dict[str, Any]:
    run = Run(assemble(plan), out, profile)
    bar = progress_bar()
    task = bar.add_task(f"{plan.scenario.name} (s)", total=min(plan.scenario.duration_s, 1e9))

    def watch() -> None:
        bar.start()
        bar.update(task, completed=run.t_s.value)

    try:
        return run.fly(watch)
    finally:
        bar.stop()
