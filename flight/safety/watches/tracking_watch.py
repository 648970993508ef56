"""Sounds the alarm when the sensors that give the attitude, or the target that is followed, are lost."""

import math

from airbearing.core.messages import ARMED
from airbearing.core.records import cell
from airbearing.drivers.device import Device
from airbearing.flight.components import Task
from airbearing.flight.context import Context
from airbearing.flight.safety.alarms import Alarms

_UNSEEN_S = 1.0
_TILT_ONLY = ("accelerometer", "inclinometer")


class _Eyes:
    """Sensors of which one at least should see, once any has."""

    def __init__(self, context: Context, devices: list[Device]) -> None:
        places = [(device.KIND, context.rig.index_of(device)) for device in devices]
        self._flags = [
            (cell(context.readings[kind][at], "valid"), cell(context.watches[kind][at], "usable"))
            for kind, at in places
        ]
        self.names, self.seen_s = " or ".join(device.name for device in devices), math.inf

    def are_blind(self, t_s: float) -> bool:
        for valid, usable in self._flags:
            if valid[0] and usable[0]:
                self.seen_s = t_s
                return False
        return t_s > self.seen_s + _UNSEEN_S


class TrackingWatch(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        health, self._alarms = context.health, context.component(Alarms)
        sensors = [device for device in health.devices if device.ROLE == "attitude"]
        self._lost = [(d.name, cell(health.status[health.devices.index(d)], "lost")) for d in sensors]
        self._heading = _Eyes(context, [device for device in sensors if device.KIND not in _TILT_ONLY])
        self._target = _Eyes(context, [device for device in health.devices if device.ROLE == "target"])
        self._t_s, self._following = cell(context.state, "t_s"), cell(context.state, "follows_target")
        self.review = self._review

    def _review(self) -> None:
        t_s, sound = self._t_s[0], self._alarms.sound
        for name, lost in self._lost:
            if lost[0]:
                sound("tracking_lost", f"{name} gives no attitude")
        if self._heading.are_blind(t_s):
            sound("tracking_lost", f"no attitude comes from {self._heading.names}")
        if not (self._following[0] and self.context.mode[0] == ARMED):
            self._target.seen_s = math.inf
        elif self._target.are_blind(t_s):
            sound("tracking_lost", f"the target is not seen by {self._target.names}")
