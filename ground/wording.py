"""Events and device health in an operator's words."""

import json
from typing import Literal, NamedTuple

from airbearing.core.channels import Event
from airbearing.core.overrides import flattened
from airbearing.ground.flight_record import FlightRecord

Level = Literal["plain", "good", "warn", "bad"]
ALARM_LEVELS: dict[str, Level] = {"caution": "warn", "danger": "bad"}
_ANSWER_LEVELS: dict[str, Level] = {"done": "good", "rejected": "bad", "failed": "bad"}
_MODE_LEVELS: dict[str, Level] = {"armed": "warn", "braking": "bad"}


class Entry(NamedTuple):
    t_s: float
    kind: str
    text: str
    level: Level = "plain"


def entry(event: Event) -> Entry | None:
    """None for an event that another one says better."""
    t_s, name, text, data = event.t_s, event.name, event.text, event.data
    because = f": {text}" if text else ""
    match event.kind:
        case "command" if name != "note":
            given = (f"{key}={_short(value)}" for key, value in flattened(data["arguments"]))
            arguments = " ".join(word.removeprefix("gains.") for word in given)
            return Entry(t_s, "script" if data["scripted"] else "command", f"{name} {arguments}".strip())
        case "answer" if data["status"] != "accepted" and (name, data["status"]) != ("note", "done"):
            level = "plain" if data.get("superseded") else _ANSWER_LEVELS[data["status"]]
            return Entry(t_s, data["status"], name + because, level)
        case "mode":
            return Entry(t_s, "mode", name + because, _MODE_LEVELS.get(name, "plain"))
        case "fault" | "failure":
            return Entry(t_s, event.kind, name + because, "warn" if data.get("action") == "warn" else "bad")
        case "alarm":
            return Entry(t_s, "alarm", name + because, ALARM_LEVELS.get(data["level"], "bad"))
        case "info" if name == "alarm_over":
            return Entry(t_s, "alarm", f"{text} is over")
        case "note":
            return Entry(t_s, "note", text)
        case "end":
            return Entry(t_s, "end", text or "the run is over")
        case "info" | "result" if name not in ("gains", "guidance", "actuators"):
            return Entry(
                t_s, "info", name.replace("_", " ") + because, "warn" if name == "log_gap" else "plain"
            )
    return None


def device_health(record: FlightRecord, t_s: float) -> list[tuple[str, str, Level]]:
    """Each device's name, and a word for how it is."""
    health = record.at("/health", t_s)
    if not health:
        return []
    states: tuple[tuple[str, Level], ...] = (("isolated", "bad"), ("lost", "bad"), ("ok", "good"))
    return [
        (name, *next((state for state in states if health[state[0]][at]), ("waiting", "warn")))
        for at, name in enumerate(record.channels["/health"].devices or ())
    ]


def _short(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value))}]"
    return value if isinstance(value, str) else json.dumps(value)
