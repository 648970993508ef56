"""Tells the operator of a disk that is nearly full, and of a log that has stopped."""

import contextlib
import math
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from airbearing.flight.safety.alarms import Alarms
from airbearing.tools.run.processes import shared

_LEAST_BYTES, _LEAST_S = 100e6, 300.0
_MEASURE_EVERY_S, _STALLED_S = 1.0, 3.0


class LogWatch:
    """The recorder's process measures, since a disk may hang. The flight loop's only reads the numbers."""

    def __init__(self, log: Path, paced: bool, clock_s: Callable[[], float] = time.monotonic) -> None:
        self._log, self._paced, self._clock_s = log, paced, clock_s
        self._free_bytes, self._bytes_per_s = shared("d", shutil.disk_usage(log.parent).free), shared("d")
        self._alive_s, self._failed = shared("d", math.inf), shared("b")
        self._started_s = self._measured_s = clock_s()

    def measure(self, writing: bool) -> None:
        now_s = self._clock_s()
        self._alive_s.value, self._failed.value = now_s, not writing
        if now_s > self._measured_s + _MEASURE_EVERY_S:
            self._measured_s = now_s
            with contextlib.suppress(OSError):
                self._free_bytes.value = shutil.disk_usage(self._log.parent).free
                self._bytes_per_s.value = self._log.stat().st_size / (now_s - self._started_s)

    def tell(self, alarms: Alarms) -> None:
        """A run in lockstep waits for its recorder, and is over long before its rate could fill a disk."""
        if self._failed.value:
            alarms.sound("log_stopped", "the log cannot be written", lasting=True)
        elif self._paced and self._clock_s() > self._alive_s.value + _STALLED_S:
            alarms.sound("log_stopped", f"the recorder has taken nothing for {_STALLED_S:g} s", lasting=True)
        else:
            alarms.end("log_stopped")
        free_bytes, bytes_per_s = self._free_bytes.value, self._bytes_per_s.value * self._paced
        least_bytes = max(_LEAST_BYTES, _LEAST_S * bytes_per_s)
        if free_bytes < least_bytes:
            alarms.sound(
                "disk_nearly_full", f"the log's disk has {free_bytes / 1e6:.0f} MB left", lasting=True
            )
        elif free_bytes > 1.2 * least_bytes:
            alarms.end("disk_nearly_full")
