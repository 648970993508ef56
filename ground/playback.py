"""A log, read by the displays as if it were live."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from airbearing.core.channels import Columns
from airbearing.core.errors import InputError
from airbearing.core.log.reader import Log
from airbearing.core.protocol import Status
from airbearing.ground.flight_record import FlightRecord


class Playback(FlightRecord):
    """A channel is read when it is first asked for."""

    def __init__(self, log: Log) -> None:
        self.header, self.channels, self.events = log.header, log.channels, log.events
        self.id, self.folder = f"log {log.header.started}", str(log.path.absolute().parent)
        self._log, self._lock = log, threading.Lock()
        self._columns = log.read(["/state"])
        if not len(self._columns["/state"]["t_s"]):
            raise InputError(f"{log.path}: is cut off before its first tick, so there is nothing to play")

    @property
    def span_s(self) -> tuple[float, float]:
        return 0.0, float(self._columns["/state"]["t_s"][-1])

    def window(
        self, channel: str, from_s: float, to_s: float, fields: Sequence[str] | None = None
    ) -> Columns:
        with self._lock:
            if channel not in self._columns:
                self._columns[channel] = self._log[channel]
        columns = self._columns[channel]
        start, end = np.searchsorted(columns["t_s"], [from_s + 1e-9, to_s + 1e-9], "right")
        return {name: columns[name][max(0, start - 1) : end] for name in ("t_s", *(fields or columns))}

    def status(self, t_s: float = math.inf) -> Status:
        status = Status()
        for event in self.events:
            if event.t_s <= t_s:
                status.note(event)
        return status
