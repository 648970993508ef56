"""Options that the calibrations of a run share."""

from pathlib import Path
from typing import Annotated

from typer import Option

From = Annotated[float, Option("--from", metavar="S", help="Use the run from this time on.")]
To = Annotated[float, Option("--to", metavar="S", show_default=False, help="Use the run up to this time.")]
Page = Annotated[Path | None, Option("--out", help="A new file for the plots. [default: beside the log]")]
