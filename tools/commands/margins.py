"""`airbearing margins`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Argument

from airbearing.core.errors import InputError, RunError
from airbearing.tools.commands._options import AsJson, Out, Seed, Sets
from airbearing.tools.terminal import say


def command(
    source: Annotated[
        str, Argument(metavar="SCENARIO|RUN", help="A scenario, or a run that was sent `margins`.")
    ],
    sets: Sets = None,
    seed: Seed = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Measure the loop's gain, phase and delay margins about each axis, and draw its Bode plot.

    A scenario is simulated with a small signal added to its law's torque. A run's own measurement is shown
    beside that of its simulation, which --set changes.
    """
    from airbearing.core.log.reader import LOG_NAME, Log
    from airbearing.tools.results import results_folder
    from airbearing.tools.run.scenario import changes_from, load_scenario
    from airbearing.tools.studies.margins import measuring, output

    changes, sides, caveats = changes_from(sets, seed=seed), {}, []
    with redirect_stdout(sys.stderr):
        if Path(source).suffix == ".mcap" or Path(source, LOG_NAME).is_file():
            sides["measured"], scenario = measuring.logged(Log(source))
            scenario = scenario.changed(changes)
        else:
            scenario = load_scenario(source, changes)
        try:
            sides["simulated"] = measuring.simulated(scenario)
        except (InputError, RunError) as error:
            if not sides:
                raise
            caveats.append(f"There is no simulation to compare with: {error}")
    caveats += output.caveats(sides)
    page = results_folder(out, "margins") / "margins.html"
    page.write_text(output.page(scenario.name, sides), encoding="utf-8")
    if as_json:
        result = dict(zip(("axes", "simulated"), map(output.figures, sides.values()), strict=False))
        print(json.dumps(result | {"caveats": caveats, "report": str(page)}))
    else:
        say("\n".join([*output.lines(sides), *caveats, f"Bode plot: {page}"]), error=False)
