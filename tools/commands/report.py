"""`airbearing report`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from airbearing.tools.commands._options import AsJson
from airbearing.tools.terminal import say


def command(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="Run folders or logs; several are overlaid.")
    ],
    out: Annotated[Path | None, Option(help="The HTML file. [default: in the first run's folder]")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a run's report: one HTML file that opens offline."""
    from airbearing.tools.results import progress_bar
    from airbearing.tools.run.reporting import write_report

    with progress_bar() as bar:
        bar.add_task("Reading the log", total=None)
        path = write_report(runs, out)
    say(json.dumps({"report": str(path)}) if as_json else str(path), error=False)
