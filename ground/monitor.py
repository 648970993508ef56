"""A run in the terminal: a live view, or plain lines where the output is not a terminal."""

import math
import threading
import time
from typing import Any

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from airbearing.core.text import inert_line
from airbearing.core.units import yaw_pitch_roll_deg
from airbearing.ground.feed import Feed, Session
from airbearing.ground.gauges import Gauge, Gauges
from airbearing.ground.wording import ALARM_LEVELS, Entry, device_health, entry

HISTORY_BYTES = 1 << 20
_REFRESH_S, _LINE_S = 0.25, 2.0
_BAR_CELLS = 14
_STYLES = {"plain": "", "good": "green", "warn": "yellow", "bad": "bold red"}
_MODE_STYLES = {"standby": "white on blue", "armed": "black on yellow", "safe": "white on blue"}


def show(feed: Feed, console: Console, stop: threading.Event, transient: bool = False) -> None:
    """Until `stop` is set."""
    if not console.is_terminal or console.is_dumb_terminal:
        _print_lines(feed, console, stop)
        return
    with Live(console=console, auto_refresh=False, transient=transient, redirect_stdout=False) as live:
        while not stop.wait(_REFRESH_S):
            live.update(view(feed, console.width, console.height), refresh=True)


def view(feed: Feed, width: int, height: int) -> RenderableType:
    session = feed.session
    if session is None:
        return _text(f"Waiting: {feed.why_silent()}", "dim")
    status, state = session.status(), session.at("/state")
    danger = any(alarm.level == "danger" for alarm in status.alarms.values())
    style = "white on red" if danger else _MODE_STYLES.get(status.mode, "white on red")
    head = Text.assemble((f" {status.mode.upper()} ", style), "  ")
    head += _text(f"{session.header.name}  {_clock(session)}  ", "bold") + _link(session)
    rows: list[RenderableType] = [head]
    for alarm in status.alarms.values():
        style = _STYLES[ALARM_LEVELS.get(alarm.level, "bad")]
        rows += [_text(f"ALARM {alarm.what}", style), _text(f"      {alarm.advice}", style)]
    rows += [_text(f"FAULT {name}: {detail}", "bold red") for name, detail in list(status.faults.items())[:3]]
    yaw, pitch, roll = yaw_pitch_roll_deg(state["quat"])
    rates = " ".join(f"{rate:z7.2f}" for rate in np.degrees(state["rate_rad_s"]))
    sick = [f"{name} {word}" for name, word, level in device_health(session, math.inf) if level != "good"]
    guidance = status.guidance if status.mode == "armed" else "idle"
    facts = {
        "control": f"{guidance}, {status.law} on {status.actuators}",
        "error": _error(state) + ("  SATURATED" if state["saturated"] else ""),
        "attitude": f"yaw {yaw:z7.2f}  pitch {pitch:z6.2f}  roll {roll:z6.2f} deg",
        "rate": f"{rates} deg/s",
        "loop": _timing(session),
        "devices": ", ".join(sick) or "all ok",
    }
    rows += [_text(f"{name:<10}", "dim") + _text(value) for name, value in facts.items()]
    gauges, columns = Gauges(session).at(math.inf), max(1, width // 40)
    gauges = gauges[: columns * max(2, height - len(rows) - 8)]
    room = max(2, min(8, height - len(rows) - math.ceil(len(gauges) / columns) - 4))
    entries = list(filter(None, map(entry, session.events[-10 * room :])))[-room:]
    body = Group(*rows[1:], "", _bars(gauges, columns), "", *map(_event_line, entries))
    if session.stale:
        dimmed = Table.grid()
        dimmed.add_row(body, style="dim")
        return Group(head, dimmed)
    return Group(head, body)


def _print_lines(feed: Feed, console: Console, stop: threading.Event) -> None:
    printed: list[Any] = []
    line_s, stopping = time.monotonic() + _LINE_S, False
    while not stopping:
        stopping, session = stop.wait(_REFRESH_S), feed.session
        if session is not None and (events := session.events) is not printed:
            seen = set(map(id, printed))
            for line in filter(None, (entry(event) for event in events if id(event) not in seen)):
                console.print(_event_line(line), soft_wrap=True)
            printed = events
        if time.monotonic() > line_s and not (stopping or (session and session.status().ended)):
            # Ever less often, so that a long run does not fill a file or a pipe.
            line_s = time.monotonic() + _LINE_S + (session.span_s[1] / 20 if session else 0)
            console.print(_text(_progress(session) if session else feed.why_silent()), soft_wrap=True)


def _progress(session: Session) -> str:
    state = session.at("/state")
    rate_deg_s = math.degrees(math.hypot(*state["rate_rad_s"]))
    figures = f"error {_error(state)}, rate {rate_deg_s:.2f} deg/s"
    link = f"; {_link(session)}" if session.stale else ""
    alarms = "".join(f"; ALARM {name}" for name in session.status().alarms)
    return f"{session.span_s[1]:8.2f} s  {session.status().mode:<9}{figures}{alarms}{link}"


def _text(text: str, style: str = "") -> Text:
    return Text(no_wrap=True, overflow="ellipsis").append(inert_line(text), style)


def _clock(session: Session) -> str:
    duration_s = session.header.scenario.get("duration_s")
    return f"{session.span_s[1]:.1f}{f' of {duration_s:g}' if duration_s else ''} s"


def _link(session: Session) -> Text:
    if session.status().ended:
        return _text("the run has ended", "yellow")
    if session.stale:
        return _text(f"STALE: nothing for {session.age_s:.0f} s", "bold red")
    lost = session.pulse.lost_frames
    return _text(f"{lost} ticks lost from the log", "bold red") if lost else _text("link ok", "green")


def _error(state: dict[str, Any]) -> str:
    return f"{math.degrees(state['error_rad']):.3f} deg" if state["guided"] else "none"


def _timing(session: Session) -> str:
    if "/timing" not in session.channels:
        return "in lockstep"
    timing = session.window("/timing", session.span_s[1] - 1, math.inf)
    worst = f"late up to {timing['late_us'].max():.0f} µs, work {np.median(timing['work_us']):.0f} µs"
    return f"{session.header.rig['rate_hz']:g} Hz, {worst}, {timing['missed_ticks'][-1]} missed"


def _bars(gauges: list[Gauge], columns: int) -> Table:
    cells = []
    for gauge in gauges:
        filled = round(_BAR_CELLS * min(1.0, abs(gauge.share))) if math.isfinite(gauge.share) else 0
        bar = _text("━" * filled, _STYLES[gauge.level]) + _text("─" * (_BAR_CELLS - filled), "dim")
        cells.append(_text(f"{gauge.label:<11.11} ", "dim") + bar + _text(f" {gauge.text:<13.13}"))
    table, depth = Table.grid(), math.ceil(len(cells) / columns)
    for row in range(depth):
        table.add_row(*cells[row::depth])
    return table


def _event_line(line: Entry) -> Text:
    return _text(f"{line.t_s:8.2f} s  ", "dim") + _text(f"{line.kind:<9}{line.text}", _STYLES[line.level])
