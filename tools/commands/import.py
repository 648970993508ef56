"""`airbearing import`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from airbearing.tools.commands._options import AsJson, Out, Sets
from airbearing.tools.terminal import say

_MOST_FAULTS = 8


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A CSV file, or a folder that `export` wrote.")],
    rig: Annotated[str, Option("--rig", metavar="RIG", help="A rig file, or a built-in's name.")],
    out: Out = None,
    columns: Annotated[
        Path | None, Option(metavar="MAP", help="A file that says what each column holds.")
    ] = None,
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Make a run's folder from a recorded CSV file, with the estimator run over its rows."""
    from airbearing.tools.recordings.columns import UnplacedError
    from airbearing.tools.recordings.importing import Import, offer_map
    from airbearing.tools.results import progress_bar
    from airbearing.tools.run.scenario import changes_from

    try:
        work = Import(file, rig, columns, changes_from(sets))
    except UnplacedError as error:
        raise error if columns else offer_map(error, file, out) from None
    with progress_bar() as bar:
        task = bar.add_task("Rows", total=len(work.times_ns))
        summary = work.run(out, lambda done: bar.update(task, completed=done))
    faults = summary["faults"]
    lines = [
        f"Imported {summary['ticks']} rows, {summary['duration_s']:.4g} s, into {summary['folder']}",
        *(f"  {name}: {count} readings" for name, count in summary["readings"].items()),
        *summary["notes"],
        *("At {t_s:.2f} s, {name}: {detail}".format(**fault) for fault in faults[:_MOST_FAULTS]),
        *[f"The report lists {len(faults) - _MOST_FAULTS} more faults."] * (len(faults) > _MOST_FAULTS),
        f"Next: airbearing report {shlex.quote(summary['folder'])}, or calibrate sensors",
    ]
    say(json.dumps(summary) if as_json else "\n".join(lines), error=False)
    raise Exit(1 if summary["lost_frames"] else 0)
