"""Ticks on absolute deadlines of the monotonic clock. A tick that is missed is skipped and counted."""

import gc
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from airbearing.core import system
from airbearing.drivers.rig import Rig

_PRIORITY = 50
_SPIN_NS = 200_000
"""A sleeping loop wakes this early and spins the rest, which takes off most of the wake-up's jitter."""
_LONGEST_SLEEP_S = 0.05
_BINS_PER_E = 100


class Histogram:
    """Percentiles to half a percent, in constant memory."""

    def __init__(self) -> None:
        self._counts = [0] * (40 * _BINS_PER_E)
        self._most_ns = 0

    def add(self, duration_ns: int) -> None:
        self._counts[int(math.log(duration_ns + 1) * _BINS_PER_E)] += 1
        if duration_ns > self._most_ns:
            self._most_ns = duration_ns

    def figures_us(self) -> dict[str, float]:
        return {"p50": self._percentile_us(0.5), "p99": self._percentile_us(0.99), "max": self._most_ns / 1e3}

    def _percentile_us(self, share: float) -> float:
        left = share * sum(self._counts)
        for index, count in enumerate(self._counts):
            left -= count
            if left <= 0:
                return round(min(math.exp((index + 0.5) / _BINS_PER_E) - 1, self._most_ns) / 1e3, 3)
        return 0.0


class Pacer:
    def __init__(
        self,
        period_ns: int,
        spin: bool,
        clock_ns: Callable[[], int] = time.monotonic_ns,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._period_ns, self._spin, self.clock_ns, self._sleep = period_ns, spin, clock_ns, sleep
        self.ticks = self.missed = self.late_ns = self.work_ns = 0
        self.late, self.work = Histogram(), Histogram()
        self.start_ns: int | None = None
        """The clock's time at which the first tick was due."""
        self._next_ns = 0

    def times(self, end_ns: float, keep_going: Callable[[], bool] = lambda: True) -> Iterator[int]:
        """Yields each tick's nominal time from zero, when it is due. Returns when `end_ns` is due.

        A later call goes on from there.
        """
        clock_ns, period_ns = self.clock_ns, self._period_ns
        start_ns = self.start_ns = clock_ns() if self.start_ns is None else self.start_ns
        t_ns = self._next_ns
        while True:
            now_ns = self._wait(start_ns + t_ns, keep_going)
            if now_ns is None:
                return
            behind = int(min(now_ns - start_ns, end_ns) - t_ns) // period_ns
            self.missed += behind
            t_ns = self._next_ns = t_ns + behind * period_ns
            if t_ns >= end_ns:
                return
            self.ticks += 1
            self.late_ns = now_ns - start_ns - t_ns
            yield t_ns
            self.work_ns = clock_ns() - now_ns
            self.late.add(self.late_ns)
            self.work.add(self.work_ns)
            t_ns = self._next_ns = t_ns + period_ns

    def _wait(self, deadline_ns: int, keep_going: Callable[[], bool]) -> int | None:
        margin_ns = 2 * _LONGEST_SLEEP_S * 1e9 if self._spin else min(_SPIN_NS, self._period_ns // 10)
        while keep_going():
            now_ns = self.clock_ns()
            if deadline_ns - now_ns <= margin_ns:
                while now_ns < deadline_ns:
                    now_ns = self.clock_ns()
                return now_ns
            self._sleep(min(_LONGEST_SLEEP_S, (deadline_ns - now_ns - margin_ns) / 1e9))
        return None


def outrank_the_rest() -> None:
    """For a process that the flight loop waits on: real-time priority just under the loop's, if permitted."""
    system.raise_priority(_PRIORITY - 2)


@contextmanager
def core_kept_free(rig: Rig) -> Iterator[int | None]:
    """The loop's core, if it has one. This process, and those forked meanwhile, stay off it."""
    core = max(system.cores()) if rig.core is None and rig.pacing == "spin" else rig.core
    with system.keeping_off(core):
        yield core


def enter_real_time(rig: Rig, core: int | None) -> str:
    """Stops the garbage collector and asks for priority and core. Returns what was granted, in words."""
    gc.freeze()
    gc.disable()
    words = []
    if rig.pacing == "spin":
        # At real-time priority a loop that never sleeps starves ZeroMQ's thread, and Linux then throttles it.
        words.append("spinning at normal priority")
    elif system.raise_priority(_PRIORITY):
        words.append("real-time priority")
    else:
        words.append("normal priority, since real-time priority is not permitted here")
    if core is not None:
        granted = system.keep_to({core})
        words.append(f"on core {core}" if granted else f"on any core, since core {core} is not available")
    return ", ".join(words)
