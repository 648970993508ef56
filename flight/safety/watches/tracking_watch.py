"""Sounds the alarm when sensors that give the attitude are lost, or see nothing."""

import math

from airbearing.core.records import cell
from airbearing.flight.components import Task
from airbearing.flight.context import Context
from airbearing.flight.safety.alarms import Alarms

_UNSEEN_S = 1.0
_TILT_ONLY = ("accelerometer", "inclinometer")


class TrackingWatch(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        health, self._alarms = context.health, context.component(Alarms)
        sensors = [
            d for d in health.devices if d.ROLE == "attitude" or bool(getattr(d, "landmarks_lab_m", None))
        ]
        self._lost = [(d.name, cell(health.status[health.devices.index(d)], "lost")) for d in sensors]
        heading = [(d, context.rig.index_of(d)) for d in sensors if d.KIND not in _TILT_ONLY]
        self._sees = [
            (cell(context.readings[d.KIND][at], "valid"), cell(context.watches[d.KIND][at], "usable"))
            for d, at in heading
        ]
        self._names, self._seen_s = " or ".join(device.name for device, _ in heading), math.inf
        self._t_s = cell(context.state, "t_s")
        self.review = self._review

    def _review(self) -> None:
        for name, lost in self._lost:
            if lost[0]:
                self._alarms.sound("tracking_lost", f"{name} gives no reading")
        for valid, usable in self._sees:
            if valid[0] and usable[0]:
                self._seen_s = self._t_s[0]
        if self._t_s[0] > self._seen_s + _UNSEEN_S:
            self._alarms.sound("tracking_lost", f"no heading comes from {self._names}")
