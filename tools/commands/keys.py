"""`airbearing keys`."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    folder: Annotated[
        Path | None,
        Argument(metavar="[DIR]", help="[default: $AIRBEARING_KEYS, or else ~/.config/airbearing/keys]"),
    ] = None,
) -> None:
    """Make the CURVE keys that links off this machine need. Run it on the flight computer."""
    from airbearing.core import keys

    place = folder or keys.folder()
    keys.make(place)
    print(f"Wrote {place / keys.FLIGHT}, which stays on the flight computer,")
    print(f"and {place / keys.GROUND}: copy it to the same folder on each ground or simulator machine.")
    if place != keys.folder():
        print(f"Set AIRBEARING_KEYS={place.absolute()} to use them from there.")
