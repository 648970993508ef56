"""Keeps the attitude of the moment."""

from airbearing.core.commands import Command
from airbearing.flight.components import Guidance
from airbearing.flight.guidance._reference import attitude, rest_at


class _Hold(Command):
    """Holds the present attitude."""

    NAME = "hold"


class Hold(Guidance):
    COMMAND = _Hold

    def start(self, command: _Hold) -> None:
        rest_at(self.context.state, attitude(self.context.state))
