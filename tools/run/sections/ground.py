"""A scenario's `[ground]` table."""

from typing import Annotated, Literal

from msgspec import Meta

from airbearing.core.tables import Table


class Ground(Table, kw_only=True):
    when_silent: Literal["continue", "hold", "detumble", "disarm", "stop", "safe"] = "continue"
    """The command that an armed platform is given when no station, monitor or client is watching."""
    silence_s: Annotated[float, Meta(ge=0.5)] = 3.0
