"""A run's events for the page: the list with its filter, and the marks on plots and slider."""

from collections.abc import Iterable, Sequence
from typing import Literal

from airbearing.core.channels import Event
from airbearing.ground.wording import Entry, entry

Topic = Literal["all", "trouble", "commands", "modes", "notes"]

_MOST = 300
_KINDS = {
    "trouble": ("alarm", "fault", "failure"),
    "commands": ("command", "script", "done", "rejected", "failed"),
    "modes": ("mode", "end"),
    "notes": ("note",),
}


def worded(events: Iterable[Event]) -> list[Entry]:
    return list(filter(None, map(entry, events)))


def filtered(lines: Sequence[Entry], topic: Topic, find: str) -> list[Entry]:
    """The latest that are on the topic and hold every word of `find`."""
    words = find.casefold().split()
    on_topic = (line for line in lines if topic == "all" or line.kind in _KINDS[topic])
    return [line for line in on_topic if all(w in f"{line.kind} {line.text}".casefold() for w in words)][
        -_MOST:
    ]


def marks(lines: Sequence[Entry]) -> list[Entry]:
    """Trouble comes last, so that it is drawn on top, and no flood of commands crowds it out."""
    routine = [line for line in lines if line.kind in ("command", "script", "note")]
    trouble = [line for line in lines if line.kind in _KINDS["trouble"] and line.level != "plain"]
    return routine[-_MOST:] + trouble[-_MOST:]
