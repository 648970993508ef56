"""The commands that every flight loop takes. Guidance modes and tasks declare theirs beside their code."""

from typing import Annotated, Any

from msgspec import Meta

from airbearing.core.commands import Command


class Arm(Command):
    """Lets the actuators move, and holds the present attitude."""

    NAME = "arm"


class Disarm(Command):
    """Returns to standby at once. Wheels coast, and the platform keeps its rate."""

    NAME = "disarm"


class Safe(Command):
    """Stops driving every actuator at once, until an operator clears it."""

    NAME = "safe"


class Stop(Command):
    """Brings the platform to rest, from any mode, and then makes it safe."""

    NAME = "stop"


class Clear(Command):
    """Leaves safe for standby, and gives isolated devices another chance."""

    NAME = "clear"


class Note(Command):
    """Adds a note to the log."""

    NAME = "note"

    text: Annotated[str, Meta(min_length=1, max_length=4000)]


class UseLaw(Command):
    """Switches to another control law, and to the actuators that it needs if they are given.

    While not armed, a law whose file has been edited is loaded again.
    """

    NAME = "law"

    law: str
    gains: dict[str, Any] | None = None
    actuators: str | None = None


class Tune(Command):
    """Changes gains of the present law."""

    NAME = "gains"

    gains: dict[str, Any]


class UseActuators(Command):
    """Switches to another set of actuators."""

    NAME = "actuators"

    actuators: str
