"""A scenario's `[montecarlo]` table."""

from typing import Annotated

from msgspec import Meta

from airbearing.core.tables import Table
from airbearing.tools.run.sections._dispersions import Dispersion

MAX_RUNS = 1_000_000


class MonteCarlo(Table, kw_only=True):
    runs: Annotated[int, Meta(ge=1, le=MAX_RUNS)] = 100
    min_pass_rate: Annotated[float, Meta(ge=0, le=1)] = 1.0
    """Decides the exit status."""
    as_built: bool = False
    """Adds the usual differences between hardware and its rig, as `--as-built` does."""
    files: tuple[str, ...] = ()
    """More files for a cluster's workers, such as data that a law opens."""
    disperse: tuple[Dispersion, ...] = ()
