"""A step in the reference, which leaves the way there to the law."""

from airbearing.flight.components import Guidance
from airbearing.flight.guidance._reference import Target, arrived, rest_at


class _Point(Target, kw_only=True):
    """Steps the reference to an attitude."""

    NAME = "point"


class Point(Guidance):
    COMMAND = _Point

    def start(self, command: _Point) -> None:
        self._tolerance_rad = command.tolerance_rad
        rest_at(self.context.state, command.attitude)

    def done(self) -> bool:
        return arrived(self.context.state, self._tolerance_rad)
