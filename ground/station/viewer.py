"""One open page. It asks for each frame when it has drawn the last, so a slow page never falls behind."""

import math
import re
import time
from collections import deque
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from airbearing.core.errors import InputError, RunError
from airbearing.core.protocol import Answer, Order, Status
from airbearing.core.units import yaw_pitch_roll_deg
from airbearing.ground.agreement import warned_of
from airbearing.ground.feed import Feed, Session, Ticket
from airbearing.ground.flight_record import FlightRecord
from airbearing.ground.gauges import Gauges
from airbearing.ground.playback import Playback
from airbearing.ground.station import hazards, plots, scene
from airbearing.ground.station.forms import Field, arguments_from, fields_of
from airbearing.ground.station.journal import Topic, filtered, marks, worded
from airbearing.ground.station.sensors import sensor_rows
from airbearing.ground.tuned import save_tuned
from airbearing.ground.wording import device_health

_SHOWN_COMMANDS = 6
_PAGE_AGE_S = 2.0
"""A command from a page whose last frame is older than this was held up on the way, and is not passed on."""


class Look(Struct, tag="look"):
    """Asks for a frame."""

    t_s: float | None = None
    """In a log: the time to show."""
    plots: Annotated[dict[str, float], Meta(max_length=24)] = {}
    """For each, the time from which points are wanted."""
    to_s: float | None = None
    bucket_s: Annotated[float, Meta(gt=1e-9)] = 0.1
    pictures: dict[str, float] = {}
    topic: Topic = "all"
    find: str = ""
    """With `topic`, the filter of the events."""


class Press(Struct, tag="command"):
    record: str
    stamp_s: float
    name: str
    typed: dict[str, str] = {}


class Save(Struct, tag="save"):
    t_s: float | None = None


class Viewer:
    def __init__(self, source: Feed | Playback) -> None:
        self._source = source
        self._record: FlightRecord | None = None
        self._tickets: deque[Ticket] = deque(maxlen=_SHOWN_COMMANDS)
        self._sent: dict[str, Any] = {}
        self._presses = 0

    def take(self, request: Look | Press | Save) -> dict[str, Any] | None:
        if isinstance(request, Look):
            return self._frame(request)
        if isinstance(request, Save):
            return self._save(request)
        self._tickets.append(self._command(request))
        self._presses += 1
        return None

    def _frame(self, look: Look) -> dict[str, Any]:
        source, frame = self._source, dict[str, Any](type="frame", stamp_s=time.monotonic())
        record = source if isinstance(source, Playback) else source.session
        if record is None:
            assert isinstance(source, Feed)
            return frame | {"waiting": source.why_silent()}
        if record is not self._record:
            self._record, self._plots, self._gauges = record, plots.catalogue(record), Gauges(record)
            self._sent, self._warned = {}, set[tuple[str, str]]()
            frame["setup"], look = self._setup(record), Look(topic=look.topic, find=look.find)
        t_s = self._moment_s(record, look.t_s)
        status, state = record.status(t_s), record.at("/state", t_s)
        to_s = t_s if look.to_s is None else look.to_s
        frame |= {
            "t_s": t_s,
            "span_s": record.span_s,
            "status": status,
            "condition": hazards.condition(record, status, t_s),
            "laser": hazards.laser(record, t_s),
            "banners": [banner._asdict() for banner in hazards.banners(status)],
            "link": _link(record),
            "figures": _figures(record, state, t_s),
            "pose": scene.pose(record, state, t_s),
            "cameras": scene.cameras(record, t_s, look.pictures),
            "gauges": [gauge._asdict() for gauge in self._gauges.at(t_s)],
            "points": {
                name: plots.points(record, self._plots[name], from_s, to_s, look.bucket_s)
                for name, from_s in look.plots.items()
                if name in self._plots
            },
        }
        live = isinstance(record, Session)
        events = [event for event in record.events if live or event.t_s <= t_s]
        # A live run keeps only its latest events, so their number alone may not change.
        if self._is_news("events", (len(events), events[-1:], look.topic, look.find)):
            lines = worded(events)
            frame |= {"events": filtered(lines, look.topic, look.find), "marks": marks(lines)}
            frame["warnings"] = sum(line.kind == "fault" and line.level == "warn" for line in lines)
            self._warned = warned_of(events) | (self._warned if live else set())
        if self._is_news("gains", (status.law, status.gains)):
            frame["gains"] = self._gain_fields(record, status)
        if self._is_news("commands", (self._presses, outcomes := list(map(_outcome, self._tickets)))):
            frame["commands"] = outcomes
        rarely_changing = {
            "health": device_health(record, t_s),
            "sensors": sensor_rows(record, t_s, self._warned),
        }
        return frame | {name: value for name, value in rarely_changing.items() if self._is_news(name, value)}

    def _is_news(self, name: str, value: object) -> bool:
        last, self._sent[name] = self._sent.get(name), value
        return bool(value != last)

    def _moment_s(self, record: FlightRecord, asked_s: float | None) -> float:
        first_s, last_s = record.span_s
        return (
            last_s if asked_s is None or isinstance(record, Session) else min(max(asked_s, first_s), last_s)
        )

    def _setup(self, record: FlightRecord) -> dict[str, Any]:
        header, live = record.header, isinstance(record, Session)
        return {
            "record": record.id,
            "live": live,
            "name": header.name,
            "rig": header.rig["name"],
            "simulated": header.link not in ("devices", "import"),
            "optical": "mirror" in header.rig,
            "duration_s": header.scenario.get("duration_s"),
            "scene": scene.described(header.rig),
            "plots": list(self._plots.values()),
            "first_plots": plots.first_plots(record, self._plots),
            "commands": _forms(record) if isinstance(record, Session) else {},
            "marks": [] if live else marks(worded(record.events)),
        }

    def _gain_fields(self, record: FlightRecord, status: Status) -> list[Field]:
        untyped: dict[str, Any] = {"properties": {name: {} for name in status.gains}}
        schema = record.description.laws.get(status.law, untyped) if isinstance(record, Session) else untyped
        # An edit may have given the law gains that it was not described with.
        added = untyped["properties"].keys() - schema.get("properties", {}).keys()
        return fields_of(untyped if added else schema, {}, status.gains)

    def _command(self, press: Press) -> Ticket:
        source, record = self._source, self._record
        try:
            if not (isinstance(source, Feed) and isinstance(record, Session)):
                raise RunError("there is no flight loop to command")
            if press.name in ("safe", "stop"):
                # Whatever the page last saw, whichever flight loop is there now is the one to stop.
                return source.command((source.session or record).id, press.name, {})
            if not time.monotonic() - press.stamp_s < _PAGE_AGE_S:
                raise RunError("the page was out of date, so it was not sent")
            if press.name == "gains":
                arguments = {"gains": arguments_from(self._gain_fields(record, record.status()), press.typed)}
            else:
                arguments = arguments_from(_forms(record).get(press.name, {}).get("fields", []), press.typed)
            return source.command(press.record, press.name, arguments)
        except (InputError, RunError) as error:
            ticket = Ticket(Order("", "", 0.0, press.name))
            ticket.take(Answer("", "rejected", str(error)))
            return ticket

    def _save(self, save: Save) -> dict[str, Any] | None:
        if (record := self._record) is None:
            return None
        stem = re.sub(r"[^\w-]+", "-", record.header.name)[:60]
        folder = Path(f"{stem}-tuned-{time.strftime('%Y%m%d-%H%M%S')}").absolute()
        try:
            text = f"Saved {save_tuned(record, record.status(self._moment_s(record, save.t_s)), folder)}"
        except (InputError, OSError) as error:
            text = f"Not saved: {error}"
        return {"type": "saved", "text": text}


def _forms(session: Session) -> dict[str, Any]:
    description = session.description
    devices = session.channels["/health"].devices or ()
    choices = {"law": list(description.laws), "actuators": description.actuators, "device": devices}
    return {
        command["name"]: {"help": command["help"], "fields": fields_of(command["schema"], choices)}
        for command in description.commands
    }


def _outcome(ticket: Ticket) -> tuple[str, str, str]:
    answer = ticket.answer
    return (ticket.order.name, *((answer.status, answer.reason) if answer else ("sent", "")))


def _link(record: FlightRecord) -> dict[str, Any] | None:
    if not isinstance(record, Session):
        return None
    losses = {"lost_on_board": record.pulse.lost_frames, "lost_on_the_way": record.lost_frames}
    return {"age_s": record.age_s, "stale": record.stale} | losses


def _figures(record: FlightRecord, state: dict[str, Any], t_s: float) -> dict[str, Any]:
    doubt_rad = record.at("/estimator", t_s).get("tilt_doubt_rad")
    figures = {
        "error_deg": math.degrees(state["error_rad"]) if state["guided"] else None,
        "rate_deg_s": math.degrees(math.hypot(*state["rate_rad_s"])),
        "angles_deg": yaw_pitch_roll_deg(state["quat"]) if state["attitude_known"] else None,
        "doubt_deg": None if doubt_rad is None else math.degrees(doubt_rad),
        "saturated": state["saturated"],
        "rate_hz": record.header.rig["rate_hz"],
    }
    timing = record.window("/timing", t_s - 1, t_s) if "/timing" in record.channels else {}
    if len(timing.get("t_s", ())):
        figures["timing"] = {
            "late_us": timing["late_us"].max(),
            "work_us": np.median(timing["work_us"]),
            "missed": timing["missed_ticks"][-1],
        }
    return figures
