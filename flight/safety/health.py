"""Screens readings. The rest of the cycle sees only each device's last good one."""

import math
from collections.abc import Callable

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import HEALTH
from airbearing.core.records import WORD, Record, Records, layout
from airbearing.core.vector import inline
from airbearing.drivers.bus import NEVER_NS, Bus
from airbearing.drivers.device import Device, value_names
from airbearing.drivers.rig import Rig

NON_FINITE, STALE, FROZEN, BACK = 1, 2, 4, 8
_TIMEOUT_S = 0.25
_FIRST_READING_S = 5.0
_LOOK_BACK_S = 2.0
"""How late any other sensor may be, since the filter compares a reading with the attitude of its time."""
_FUTURE_NS = 1_000_000_000
_MIN_FROZEN_READINGS = 10
_EXPONENT = 0x7FF << 52

_WATCH = layout(
    fresh=bool,  # A new, valid reading came in this tick.
    usable=bool,  # Heard from, and neither lost nor isolated.
    overdue=bool,  # Its reading is older than its rate explains.
    overdue_ns=int,
    too_old_ns=int,
    news=int,
    start=int,
    first_value_end=int,
    end=int,
    may_be_blind=bool,
    patience_ticks=int,
    frozen_after=int,
    silent_ticks=int,
    repeats=int,
    coarse=bool,  # Its steps are too large for its noise, so that it repeats itself at rest.
    proves_itself=bool,
    seen_ns=int,
)


class Health:
    def __init__(self, bus: Bus) -> None:
        rig = bus.rig
        self.devices = rig.all_devices
        self.status = bus.frame.records("/health", HEALTH, [d.name for d in self.devices], sparse=True)
        self._watches = np.zeros(len(self.devices), _WATCH)
        good = bytearray(bus.reading_bytes)
        self.readings: dict[str, Records] = {}
        """By kind: each device's last good reading."""
        self.watches: dict[str, Records] = {}
        """By kind: `fresh` and `usable` for each device."""
        is_float: list[bool] = []
        for kind, raw in bus.readings.items():
            first = self.devices.index(rig.devices[kind][0])
            self.readings[kind] = np.frombuffer(good, raw.dtype, len(raw), len(is_float) * WORD)
            self.watches[kind] = self._watches[first : first + len(raw)]
            for device, watch in zip(rig.devices[kind], self.watches[kind], strict=True):
                _set_up(watch, device, rig, is_float)
        self._first_silent_ticks = self._watches["silent_ticks"].copy()
        words = np.frombuffer(bus.reading_bytes, np.int64), np.frombuffer(good, np.int64)
        self.screen: Callable[[], bool] = bind(
            _screen, bus.frame.clock, self._watches, self.status, *words, np.array(is_float)
        )
        """Says whether there is `news`."""

    def news(self) -> list[tuple[Device, int]]:
        return [(self.devices[at], self._watches["news"][at]) for at in np.flatnonzero(self._watches["news"])]

    def isolate(self, device: Device) -> None:
        index = self.devices.index(device)
        self.status["isolated"][index] = True
        self.status["ok"][index] = self._watches["usable"][index] = self._watches["fresh"][index] = False

    def readmit(self, device: Device) -> None:
        self.status["isolated"][self.devices.index(device)] = False

    def readmit_all(self) -> None:
        self.status["isolated"] = False
        heard = self._watches["seen_ns"] != NEVER_NS
        self.status["ok"] = self._watches["usable"] = heard & ~self.status["lost"]

    def unusable(self) -> list[Device]:
        return [self.devices[at] for at in np.flatnonzero(~self._watches["usable"])]

    def awaited(self) -> list[Device]:
        """Devices that have not spoken yet, and may still."""
        silent = ~(self.status["ok"] | self.status["lost"] | self.status["isolated"])
        return [self.devices[at] for at in np.flatnonzero(silent)]

    def keep_waiting(self) -> bool:
        """If no device has spoken yet, gives each its time for a first reading afresh."""
        if (self._watches["seen_ns"] != NEVER_NS).any():
            return False
        self._watches["silent_ticks"] = self._first_silent_ticks
        return True

    def watches_of(self, kind: str) -> Records:
        """Empty if the rig has no such device."""
        return self.watches.get(kind, self._watches[:0])

    def working(self, kind: str) -> Records:
        """For each device of a kind, whether it is neither lost nor isolated."""
        failed = self.status["lost"] | self.status["isolated"]
        return ~failed[[kind == device.KIND for device in self.devices]]


def _set_up(watch: Record, device: Device, rig: Rig, is_float: list[bool]) -> None:
    """Also extends `is_float` by the words of the device's reading."""
    watch["start"] = len(is_float)
    for name in device.READING.names or ():
        form = device.READING[name]
        is_float += [form.base.kind == "f"] * math.prod(form.shape)
        if name in value_names(device.READING)[:1]:
            watch["first_value_end"] = len(is_float)
    rate_hz, own_hz = rig.rate_hz, rig.reading_rate_hz(device)
    timeout_s = device.timeout_s or max(_TIMEOUT_S, 3.0 / own_hz)
    watch["end"], watch["may_be_blind"], watch["seen_ns"] = len(is_float), device.MAY_BE_BLIND, NEVER_NS
    # Counted in ticks that ran, so that a stall of the loop is not blamed on the devices.
    watch["patience_ticks"] = max(1, math.ceil(timeout_s * rate_hz))
    watch["overdue_ns"] = 1e9 * (1 / own_hz + 2 / rate_hz + getattr(device, "delay_s", 0.0) + 0.01)
    bearable_s = timeout_s if device.ROLE in ("rate", "actuator") else max(timeout_s, _LOOK_BACK_S)
    watch["too_old_ns"] = watch["overdue_ns"] + 1e9 * bearable_s
    watch["silent_ticks"] = -round(_FIRST_READING_S * rate_hz)
    watch["frozen_after"] = max(_MIN_FROZEN_READINGS, timeout_s * own_hz) if device.is_noisy else 1 << 62
    # The filter finds a frozen attitude sensor once the platform turns, so this one has the benefit of doubt.
    watch["coarse"] = watch["proves_itself"] = device.ROLE == "attitude"


@kernel
def _screen(
    clock: Record, watches: Records, status: Records, raw: Records, good: Records, is_float: Records
) -> bool:
    any_news = False
    for index in range(len(watches)):
        watch, health = watches[index], status[index]
        watch.news, watch.fresh = 0, False
        watch.silent_ticks += 1
        if raw[watch.start] != watch.seen_ns:
            _take(watch, health, raw, good, is_float, clock.t_ns)
        watch.overdue = clock.t_ns - good[watch.start] > watch.overdue_ns
        stale, frozen = (
            watch.silent_ticks >= watch.patience_ticks,
            watch.repeats >= watch.frozen_after and not watch.coarse,
        )
        if (stale or frozen) != health.lost:
            health.lost = stale or frozen
            watch.news |= STALE if stale else FROZEN if frozen else BACK
        health.ok = watch.usable = good[watch.start] != NEVER_NS and not (health.lost or health.isolated)
        watch.fresh = watch.fresh and watch.usable
        any_news = any_news or watch.news != 0
    return any_news


@inline
def _take(watch: Record, health: Record, raw: Records, good: Records, is_float: Records, now_ns: int) -> None:
    """A reading starts with the words `t_ns` and `valid`."""
    time_word, valid_word = watch.start, watch.start + 1
    watch.seen_ns, valid = raw[time_word], raw[valid_word] & 1 == 1
    # A reading from the future is on another clock, and would shut out all that follow it.
    if watch.seen_ns > now_ns + _FUTURE_NS:
        health.bad_readings += 1
        return
    if not valid:
        if watch.may_be_blind:
            good[time_word], good[valid_word], watch.silent_ticks, watch.repeats = watch.seen_ns, 0, 0, 0
        else:
            health.bad_readings += 1
        return
    same = True
    for word in range(valid_word + 1, watch.end):
        if is_float[word] and raw[word] & _EXPONENT == _EXPONENT:
            health.bad_readings += 1
            watch.news = NON_FINITE
            return
        same = same and (word >= watch.first_value_end or raw[word] == good[word])
    if not same and good[time_word] != NEVER_NS:
        if watch.proves_itself:
            watch.coarse, watch.proves_itself = watch.repeats > 0, False
        watch.coarse = watch.coarse or 0 < watch.repeats < watch.frozen_after
    for word in range(watch.start, watch.end):
        good[word] = raw[word]
    watch.fresh, watch.repeats = True, watch.repeats + 1 if same else 0
    # A stream that runs far behind is as bad as silence: a loop closed on it goes unstable.
    if now_ns - watch.seen_ns <= watch.too_old_ns:
        watch.silent_ticks = 0
