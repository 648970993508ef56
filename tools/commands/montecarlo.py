"""`airbearing montecarlo`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from airbearing.core.errors import InputError, RunError
from airbearing.tools.commands._options import AsJson, Duration, ScenarioName, Seed, Sets


def command(
    scenario: ScenarioName,
    runs: Annotated[int | None, Option(min=1, help="In place of the scenario's number, or 100.")] = None,
    as_built: Annotated[
        bool, Option("--as-built", help="Add the usual differences between hardware and its rig.")
    ] = False,
    workers: Annotated[
        int | None, Option(min=1, max=1024, help="Processes here. [default: all cores]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="Use this Dask cluster.")] = None,
    out: Annotated[
        Path | None, Option(help="A new folder, or that of the study to resume. [default: under runs/]")
    ] = None,
    seed: Seed = None,
    duration: Duration = None,
    sets: Sets = None,
    timeout: Annotated[
        float | None, Option(min=0.001, max=1e8, help="Seconds after which a run counts as crashed.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario many times, dispersed by its [montecarlo] table. The same command resumes."""
    from airbearing.core import system
    from airbearing.tools.studies.montecarlo.crew import cluster_crew, local_crew
    from airbearing.tools.terminal import say

    if scheduler and workers:
        raise InputError("--workers is for this machine; with --scheduler the cluster decides")
    system.require_posix("a Monte Carlo study")
    cores = workers or len(system.cores())
    try:
        with cluster_crew(scheduler) if scheduler else local_crew(min(cores, runs or cores)) as crew:
            from airbearing.tools.run.scenario import changes_from
            from airbearing.tools.studies.montecarlo.conduct import conduct
            from airbearing.tools.studies.montecarlo.report import as_lines

            own = {"montecarlo.runs": runs, "montecarlo.as_built": as_built or None}
            changes = changes_from(sets, seed=seed, duration_s=duration, **own)
            summary = conduct(scenario, changes, crew, out, timeout)
    except KeyboardInterrupt:
        raise RunError("interrupted; the finished runs are kept, and the same command resumes") from None
    say(json.dumps(summary) if as_json else "\n".join(as_lines(summary)), error=False)
    raise Exit(0 if summary["passed"] else 1)
