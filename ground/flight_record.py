"""A run as the ground's displays read it, whether it is live or comes from a log."""

import math
from collections.abc import Sequence
from typing import Any

from airbearing.core.channels import Channel, Columns, Event
from airbearing.core.log.reader import Header
from airbearing.core.protocol import Status


class FlightRecord:
    id: str
    header: Header
    folder: str
    channels: dict[str, Channel]
    events: Sequence[Event]

    @property
    def span_s(self) -> tuple[float, float]:
        """The first and last times that can be read."""
        raise NotImplementedError

    def window(
        self, channel: str, from_s: float, to_s: float, fields: Sequence[str] | None = None
    ) -> Columns:
        """From the last sample at or before `from_s` on. It is empty if the channel has no sample yet."""
        raise NotImplementedError

    def status(self, t_s: float = math.inf) -> Status:
        raise NotImplementedError

    def at(self, channel: str, t_s: float = math.inf) -> dict[str, Any]:
        """The channel's fields at a time; nothing if there is no such channel or sample."""
        columns = self.window(channel, t_s, t_s) if channel in self.channels else {}
        return {name: column[-1] for name, column in columns.items() if len(column)}
