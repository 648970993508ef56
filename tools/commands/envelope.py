"""`airbearing envelope`."""

import json
import sys
from contextlib import redirect_stdout
from typing import Annotated

from typer import Exit, Option

from airbearing.tools.commands._options import AsJson, Out, ScenarioName, Seed, Sets


def command(
    scenario: ScenarioName,
    runs: Annotated[
        int | None,
        Option(
            min=0, max=1000, help="Simulated runs to lay beside the bound. [default: about a second's worth]"
        ),
    ] = None,
    out: Out = None,
    seed: Seed = None,
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Bound the error of every run within the scenario's [envelope] table. Exits 1 if not certified."""
    from airbearing.tools.results import results_folder
    from airbearing.tools.run.scenario import changes_from, load_scenario
    from airbearing.tools.studies.envelope import output
    from airbearing.tools.studies.envelope.certificate import certify
    from airbearing.tools.terminal import say

    loaded = load_scenario(scenario, changes_from(sets, seed=seed))
    with redirect_stdout(sys.stderr):
        certificate = certify(loaded, runs)
    folder = results_folder(out, "envelope")
    report = folder / "report.html"
    report.write_text(output.as_page(loaded.name, certificate), encoding="utf-8")
    summary = json.dumps(output.as_json(loaded.name, certificate) | {"report": str(report)})
    (folder / "summary.json").write_text(summary + "\n", encoding="utf-8")
    if as_json:
        print(summary)
    say("\n".join([*output.as_lines(loaded.name, certificate), f"Plot: {report}"]), error=as_json)
    raise Exit(1 if certificate.reason else 0)
