"""`airbearing replay`."""

import json
import shlex
import sys
from contextlib import redirect_stdout
from typing import Any

import typer

from airbearing.tools.commands._options import AsJson, Out, RunPath, Sets
from airbearing.tools.terminal import say


def command(run: RunPath, sets: Sets = None, out: Out = None, as_json: AsJson = False) -> None:
    """Rerun the flight cycle on a run's logged inputs, and name the first tick that differs.

    With --set it shows what other settings would have estimated and commanded, and logs that. The readings
    stay as they were, so the loop is open. A law of the user's is run from the copy in the run's folder.
    """
    from airbearing.core.log.reader import Log
    from airbearing.tools.results import progress_bar, results_folder
    from airbearing.tools.run.replay import Replay
    from airbearing.tools.run.scenario import changes_from

    replay = Replay(Log(run), changes_from(sets))
    folder = results_folder(out, "replay") if sets or out else None
    with progress_bar() as bar, redirect_stdout(sys.stderr):
        task = bar.add_task("Ticks", total=replay.ticks)
        result = replay.run(folder, lambda done: bar.update(task, completed=done))
    if as_json:
        print(json.dumps(result | {"folder": folder and str(folder)}))
    else:
        overlay = [f"Overlay the two with: {shlex.join(['airbearing', 'report', str(run), str(folder)])}"]
        say("\n".join(_caveats(result) + _lines(result) + overlay * bool(folder)), error=False)
    raise typer.Exit(0 if result["identical"] or sets else 1)


def _caveats(result: dict[str, Any]) -> list[str]:
    lines = []
    if result["logged_release"] != result["release"]:
        text = "The release differs, so results may: the log is from {logged_release} and this is {release}."
        lines.append(text.format(**result))
    if result["not_compared"]:
        lines.append(f"Not compared, since only one side has them: {', '.join(result['not_compared'])}.")
    return lines


def _lines(result: dict[str, Any]) -> list[str]:
    if result["identical"]:
        return [f"Identical: all {result['ticks']} ticks gave the logged estimates and commands."]
    first = result["first_difference"]
    lines = [
        "First difference at tick {tick} ({t_s:g} s), in {channel} {field}:".format(**first),
        f"  logged    {first['logged']}",
        f"  replayed  {first['replayed']}",
        "Largest differences:",
        *(f"  {name:<42}{value:.4g}" for name, value in result["largest_differences"].items()),
    ]
    errors = result.get("estimate_rms_error_deg", {})
    return lines + [f"Rms error of the {k} estimate: {v:.4g} deg" for k, v in errors.items() if v is not None]
