"""A scenario's commands, and when each is due."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from airbearing.core.tables import Key, NonNegative, Table, lowered, parse
from airbearing.core.units import spellings
from airbearing.drivers.rig import Rig

ARMING_PATIENCE_NS = 6_000_000_000
_NEVER_S = 2e9
_HARMLESS = ("disarm", "safe", "note")


class _When(Table):
    at_s: NonNegative
    name: str


class Scripted(NamedTuple):
    at_ns: int
    name: str
    arguments: dict[str, Any]
    key: Key


def parse_script(tables: Sequence[object], key: Key, rig: Rig) -> list[Scripted]:
    """In order of time; an `arm` goes before the other commands of its tick."""
    script = []
    for index, table in enumerate(tables):
        arguments = lowered(table, key / index)
        own = {name: arguments.pop(name) for name in ("name", *spellings("at_s")) if name in arguments}
        when = parse(_When, own, key / index)
        at_ns = rig.tick_ns(min(when.at_s, _NEVER_S))
        script.append(Scripted(at_ns, when.name.lower(), arguments, key / index))
    return sorted(script, key=lambda entry: (entry.at_ns, entry.name != "arm"))


class Script:
    """With `from_arming`, only an operator arms: `arm` is skipped, and times count from the first arming."""

    def __init__(self, entries: Sequence[Scripted], from_arming: bool) -> None:
        self._entries = deque(entry for entry in entries if not (from_arming and entry.name == "arm"))
        self._start_ns: float = math.inf if from_arming else 0
        self._from_arming, self._broken_off = from_arming, False
        self.gave_arm_ns = -1
        """When it last gave an `arm`, which has then done its waiting."""

    @property
    def due_ns(self) -> float:
        return self._start_ns + self._entries[0].at_ns if self._entries else math.inf

    @property
    def next_is_arm(self) -> bool:
        return bool(self._entries) and self._entries[0].name == "arm"

    @property
    def names_left(self) -> list[str]:
        return [entry.name for entry in self._entries]

    def armed(self, t_ns: int) -> None:
        self._start_ns = min(self._start_ns, t_ns)

    def left_armed(self) -> None:
        self._broken_off = self._from_arming

    def drop(self) -> None:
        self._entries.clear()

    def forbids(self, name: str, armed: bool) -> bool:
        """An operator who arms again expects a hold, not the rest of a script with a gap in it.

        Nor may a `stop` start the actuators once they have been let go, since hands may be on the platform.
        """
        return self._broken_off and name not in _HARMLESS and not (name == "stop" and armed)

    def take(self, t_ns: int, starting_up: bool) -> Scripted | None:
        """The next command that is due. `arm`, and all behind it, waits a while for devices that start up."""
        if self.due_ns > t_ns:
            return None
        if self.next_is_arm:
            if starting_up and t_ns < self.due_ns + ARMING_PATIENCE_NS:
                return None
            self.gave_arm_ns = t_ns
        return self._entries.popleft()
