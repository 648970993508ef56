"""Ties a paced run's `t_s` to the time of day."""

import math
import time
from collections.abc import Callable
from datetime import datetime

from airbearing.core.channels import Frame
from airbearing.core.log.reader import CLOCK
from airbearing.flight.pacing import Pacer

_STEP_NS = 2_000_000


class TimeOfDay:
    """An event at the first tick, and another if the clock is set, as it is when a network comes up."""

    def __init__(self, frame: Frame, pacer: Pacer, unix_ns: Callable[[], int] = time.time_ns) -> None:
        self._frame, self._pacer, self._unix_ns = frame, pacer, unix_ns
        self._zero_ns = -math.inf

    def note(self) -> None:
        pacer = self._pacer
        before_ns, unix_ns, after_ns = pacer.clock_ns(), self._unix_ns(), pacer.clock_ns()
        # Being held up between the readings would look like a step.
        if pacer.start_ns is None or after_ns - before_ns > _STEP_NS / 4:
            return
        zero_ns = unix_ns - (after_ns - pacer.start_ns)
        if abs(zero_ns - self._zero_ns) > _STEP_NS:
            self._zero_ns, unix_s = zero_ns, (zero_ns + self._frame.t_ns[0]) / 1e9
            text = datetime.fromtimestamp(unix_s).astimezone().isoformat(timespec="milliseconds")
            self._frame.event("info", CLOCK, text, unix_s=unix_s)
