"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or a built-in's name.")]
RunPath = Annotated[Path, Argument(metavar="RUN", help="A run's folder, or its log.")]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a dotted key; 'rig.' first for the rig's. Repeatable."),
]
Seed = Annotated[int | None, Option(help="In place of the scenario's seed.")]
Duration = Annotated[float | None, Option(help="In seconds, in place of the scenario's duration.")]
Out = Annotated[Path | None, Option(help="A new folder for the results. [default: under runs/]")]
Endpoint = Annotated[str | None, Option(metavar="tcp://HOST:PORT", help="The flight loop's address.")]
AsJson = Annotated[bool, Option("--json", help="Print the result alone, as JSON.")]
