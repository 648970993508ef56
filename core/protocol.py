"""The messages between a flight loop and the ground, as msgpack maps. docs/client.md describes them.

`send` imports this module and has no time for numpy, so events and the log's header cross as plain data.
"""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, Raw, Struct

if TYPE_CHECKING:
    from airbearing.core.channels import Event

PROTOCOL = 1
MAX_LIFE_S = 10.0
"""How far ahead a command's expiry may lie, beyond two ticks."""
_MAX_DEPTH = 8

_Name = Annotated[str, Meta(min_length=1, max_length=100)]


class Ping(Struct, tag="ping"):
    """Asks for a `Pulse`."""

    describe: bool = False
    events_from: Annotated[int, Meta(ge=0)] | None = None
    attended: bool = False
    """Whether an operator or a script is watching, so that the ground does not count as silent."""


class Order(Struct, tag="command"):
    """Asks for a command to be run, and gets an `Answer` at each step."""

    session: str
    id: _Name
    expires_s: float
    """On the clock of this session's pulses."""
    name: _Name
    arguments: dict[str, Any] = {}


class Answer(Struct, tag="answer"):
    id: str
    status: Literal["accepted", "rejected", "done", "failed"]
    reason: str = ""
    t_s: float = 0.0
    invalid: bool = False
    """Rejected for its name or arguments, whatever the state of the platform."""


class Alarm(Struct):
    t_s: float
    what: str
    advice: str
    level: str
    """`caution` or `danger`."""


class Status(Struct):
    """What the events so far add up to."""

    mode: str = "standby"
    guidance: str = ""
    actuators: str = ""
    law: str = ""
    gains: dict[str, Any] = {}
    faults: dict[str, str] = {}
    """Those that last until a `clear`, with their details."""
    ended: bool = False
    alarms: dict[str, Alarm] = {}
    """Those that stand, by name."""

    def note(self, event: "Event") -> None:
        match event.kind, event.name:
            case "mode", name:
                self.mode = name
            case "fault", name if event.data.get("action") != "warn":
                self.faults[f"{name} {event.data.get('device', '')}".strip()] = event.text
            case "alarm", name:
                self.alarms[name] = Alarm(
                    event.t_s, *(event.data[key] for key in ("what", "advice", "level"))
                )
            case "info", "alarm_over":
                self.alarms.pop(event.text, None)
            case "info", "cleared":
                self.faults = {}
            case "info", "gains":
                self.law, self.gains = event.data["law"], event.data["gains"]
            case "info", "guidance" | "actuators":
                setattr(self, event.name, event.text)
            case "end", _:
                self.ended = True


class Description(Struct):
    """What stays the same throughout a session."""

    header: Any
    """As in the log, but with the channels as they lie in the batches that the ground gets."""
    folder: str
    sources: dict[str, list[str]]
    """The names of the channels in each source's batches."""
    commands: list[dict[str, Any]]
    laws: dict[str, dict[str, Any]]
    """The JSON schema of each law's gains."""
    actuators: list[str]


class Pulse(Struct, tag="pulse"):
    protocol: int
    session: str
    clock_s: float
    """Since the flight loop was launched, which is before its first tick."""
    t_s: float
    period_s: float
    status: Status
    telemetry_port: int
    lost_frames: int
    """Ticks that the on-board log lacks."""
    first_event: int = 0
    events: list[Any] = []
    description: Raw = Raw(b"\xc0")


def check_plain(value: object, depth: int = _MAX_DEPTH) -> None:
    """Raises ValueError for arguments that the log could not hold as they are, and so not replay."""
    if depth < 0:
        raise ValueError("the arguments are nested too deeply")
    if isinstance(value, dict):
        if not all(isinstance(key, str) and len(key) <= 100 for key in value):
            raise ValueError("an argument's name must be text of at most 100 characters")
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            check_plain(item, depth - 1)
    elif isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"an argument must be a finite number, not {value}")
    elif not isinstance(value, str | int | float | None):
        raise ValueError(f"an argument cannot be of type {type(value).__name__}")
