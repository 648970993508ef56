"""`airbearing reproduce`."""

import json
from typing import Annotated

import typer

from airbearing.tools.commands._options import AsJson, Out


def command(
    paper: Annotated[
        str | None,
        typer.Argument(
            help="global-analysis, line-of-sight, mrp-steering, relay-testbed or target-tracking; "
            "PAPER/EXPERIMENT for one experiment. All of them if left out."
        ),
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Rerun the papers' experiments and compare the results. Exits 1 on a miss."""
    from rich.console import Console

    from airbearing.tools.results import progress_bar, results_folder
    from airbearing.tools.studies.reproduce import experiments, output

    chosen = experiments.find(paper)
    folder = results_folder(out, "reproduce")
    outcomes = []
    with progress_bar() as progress:
        task = progress.add_task("", total=len(chosen))
        for experiment in chosen:
            progress.update(task, description=f"{experiment.paper}/{experiment.name}")
            outcomes.append(experiments.perform(experiment))
            progress.advance(task)

    report = folder / "report.html"
    report.write_text(output.as_page(outcomes), encoding="utf-8")
    summary = output.as_json(outcomes)
    summary["report"] = str(report)
    (folder / "results.json").write_text(json.dumps(summary, indent=1) + "\n")
    if as_json:
        print(json.dumps(summary))
    else:
        console = Console() if Console().is_terminal else Console(width=140)
        for outcome in outcomes:
            output.print_table(outcome, console)
        print(", ".join(f"{count} {verdict}" for verdict, count in summary["counts"].items()))
        print(f"Tables and plots: {report}")
    raise typer.Exit(0 if summary["passed"] else 1)
