"""Alarms: what an operator must know or do, in any mode. They change nothing that the cycle does."""

import math
from typing import Literal, NamedTuple

from airbearing.flight.context import Context

_LAPSE_S = 2.0


class Kind(NamedTuple):
    trigger: str
    advice: str
    level: Literal["caution", "danger"]


ALARMS = {
    "rate_near_limit": Kind(
        "The rate is over 90% of its limit, or over 75% with nothing driving the platform",
        "send `stop`",
        "danger",
    ),
    "tilt_near_limit": Kind(
        "The tilt and its doubt are within a tenth of the limit, or will be before the body stops",
        "send `stop`, or steady the platform by hand",
        "danger",
    ),
    "actuators_filling": Kind(
        "An outside torque will have filled the wheels or CMGs within 20 s",
        "dump their momentum, or send `stop` and seat the platform; then check its balance and cables",
        "danger",
    ),
    "tracking_lost": Kind(
        "An attitude sensor is silent, none has given the heading for 1 s, or the target is lost",
        "clear the sensor's view and check its cable, or send `stop`",
        "caution",
    ),
    "stored_momentum": Kind(
        "Coasting wheels or rotors hold enough momentum to tip the platform at 2°/s, or turn it at 10°/s",
        "seat it, or send `stop` whenever it gathers speed",
        "caution",
    ),
    "valve_stuck": Kind("The platform turns as if a valve were stuck open", "cut the gas", "danger"),
    "not_at_rest": Kind(
        "A fault or a `stop` has had to let go of a moving platform",
        "catch it by hand, or seat it",
        "danger",
    ),
    "laser_on": Kind("The laser's shutter is open", "wear goggles, and keep out of the beam", "caution"),
    "disk_nearly_full": Kind(
        "The log's disk has under 100 MB left, or will be full within 5 minutes",
        "free some space, or end the run",
        "caution",
    ),
    "log_stopped": Kind(
        "The log cannot be written, or the recorder has taken nothing for 3 s",
        "this run is not on record: send `stop`, see to the disk, and start again",
        "danger",
    ),
}


class Alarms:
    """An alarm gives an `alarm` event when it starts, and the info `alarm_over` when it ends."""

    def __init__(self, context: Context) -> None:
        self._frame = context.frame
        self.standing: dict[str, float] = {}
        """When each will lapse."""

    def sound(self, name: str, what: str, lasting: bool = False) -> None:
        """To be repeated while its cause is there, so that it does not flicker. A lasting one needs `end`."""
        if name not in self.standing:
            _, advice, level = ALARMS[name]
            self._frame.event("alarm", name, f"{what}; {advice}", what=what, advice=advice, level=level)
        lapses_s = math.inf if lasting else self._frame.t_ns[0] / 1e9 + _LAPSE_S
        self.standing[name] = max(lapses_s, self.standing.get(name, 0.0))

    def end(self, name: str) -> None:
        if self.standing.pop(name, None) is not None:
            self._frame.event("info", "alarm_over", name)

    def drop_lapsed(self) -> None:
        t_s = self._frame.t_ns[0] / 1e9
        for name in [name for name, lapses_s in self.standing.items() if lapses_s < t_s]:
            self.end(name)
