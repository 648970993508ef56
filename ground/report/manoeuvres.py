"""Each manoeuvre's settling time and overshoot, by the estimate and by the truth."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from airbearing.core.channels import Columns, Event
from airbearing.core.rotation import Quat, compose, conjugate, rotate
from airbearing.core.tables import lowered
from airbearing.core.vector import X_AXIS, Array, Vec
from airbearing.ground import html
from airbearing.ground.html import Html
from airbearing.ground.report.run import Run
from airbearing.ground.wording import entry

_BAND_SHARE = 0.02
_LEAST_SLEW_RAD, _LEAST_RAD = math.radians(0.05), math.radians(0.5)
"""The other commands are also used to stay put."""
_TO_A_TARGET = ("point", "track", "match", "relay")
_TO_A_GOAL = ("slew", "cmg_slew", *_TO_A_TARGET)
_MOST_LISTED = 200


class Response(NamedTuple):
    size_rad: float
    settling_s: float | None
    """None if it was not within the band at the end."""
    overshoot_rad: float
    left_rad: float


class Manoeuvre(NamedTuple):
    t_s: float
    command: str
    responses: dict[str, Response]
    """By the `truth`, if there is one, and by the `estimate`."""


def section(run: Run) -> Html:
    rows: list[tuple[object, ...]] = []
    for t_s, command, responses in itertools.islice(manoeuvres(run), _MOST_LISTED):
        for at, (source, (size_rad, settling_s, overshoot_rad, left_rad)) in enumerate(responses.items()):
            settling = html.badge("not settled", "warn") if settling_s is None else f"{settling_s:.2f}"
            overshoot = f"{math.degrees(overshoot_rad):.3f} ({overshoot_rad / size_rad:.1%})"
            figures = source, f"{math.degrees(size_rad):.2f}", settling, overshoot, math.degrees(left_rad)
            rows.append((*(("", "") if at else (f"{t_s:.2f}", command)), *figures))
    header = "Time (s)", "Command", "By the", "Size (deg)", "Settling (s)", "Overshoot (deg)", "Left (deg)"
    method = html.note(
        "Settling is the time from the command until the angle to the goal stays within "
        f"{_BAND_SHARE:.0%} of the size. Overshoot is the furthest beyond the goal, about the axis of "
        "approach. A manoeuvre lasts until the next guidance command or change of mode, and the last column "
        "is the angle left then."
    )
    return html.section(run.titled("Manoeuvres"), html.table(header, rows), method) if rows else Html()


def manoeuvres(run: Run) -> Iterator[Manoeuvre]:
    state, truth, errors = (run.attitudes(name) for name in ("/state", "/truth", "/error"))
    # A log that is cut off may hold more of one channel than of another.
    last_s = min((columns["t_s"][-1] for columns in (state, truth, errors) if columns), default=0.0)
    for command, taken_over_s in _stretches(run.log.events) if state else ():
        end_s, sight = min(taken_over_s, last_s + 1e-6), _sight_of(run, command)
        own = _between(state, command.t_s, end_s)
        if len(own["t_s"]) < 2:
            continue
        misses_rad = _misses_rad(own["goal_quat"], own["quat"], sight)
        traces = {"estimate": (own["t_s"], np.linalg.norm(misses_rad, axis=1), misses_rad)}
        if truth and errors and len((judged := _between(errors, command.t_s, end_s))["t_s"]) > 1:
            goals, quats = _at(state, judged["t_s"])["goal_quat"], _at(truth, judged["t_s"])["quat"]
            # The judge's angle is to the real target, where the goal is only what a sensor made of it.
            traces = {"truth": (judged["t_s"], judged["goal_rad"], _misses_rad(goals, quats, sight))} | traces
        responses = {}
        for source, (t_s, angles_rad, misses_rad) in traces.items():
            # A target may have to be found first, so its distance is the largest angle.
            first = np.argmax(np.nan_to_num(angles_rad)) if command.name in _TO_A_TARGET else 0
            if angles_rad[first] > (_LEAST_SLEW_RAD if command.name.endswith("slew") else _LEAST_RAD):
                responses[source] = response(
                    t_s[first:] - command.t_s, angles_rad[first:], misses_rad[first:]
                )
        if responses:
            yield Manoeuvre(command.t_s, line.text if (line := entry(command)) else command.name, responses)


def response(t_s: Array, angles_rad: Array, misses_rad: Array) -> Response:
    """From the angle to the goal, and the turn from the goal as a vector, since the command."""
    size_rad = float(angles_rad[0])
    settled = 1 + np.flatnonzero(~(angles_rad < _BAND_SHARE * size_rad))[-1]
    overshoot_rad = 0.0
    # The axis is taken halfway there: half a turn from the goal it has no sign.
    if halfway := int(np.argmax(angles_rad < size_rad / 2)):
        approach = misses_rad[halfway - 1] / max(float(np.linalg.norm(misses_rad[halfway - 1])), 1e-12)
        overshoot_rad = max(0.0, float(np.max(-misses_rad[halfway:] @ approach)))
    settling_s = float(t_s[settled]) if settled < len(t_s) else None
    return Response(size_rad, settling_s, overshoot_rad, float(angles_rad[-1]))


def _stretches(events: list[Event]) -> Iterator[tuple[Event, float]]:
    """Each command that set off for a goal, and the time at which something else took over."""
    asked = started = None
    for event in events:
        guidance = (event.kind, event.name) == ("info", "guidance")
        if event.kind == "command":
            asked = event
        elif guidance or event.kind == "mode" or (event.kind, event.name) == ("info", "ending"):
            if started:
                yield started, event.t_s
            started = asked if guidance and asked and asked.name == event.text in _TO_A_GOAL else None
    if started:
        yield started, math.inf


def _sight_of(run: Run, command: Event) -> Vec | None:
    """The boresight that a `track` points, in body axes."""
    if command.name != "track":
        return None
    name = lowered(command.data["arguments"]).get("sensor") or (run.log.channels["/sight"].devices or [""])[0]
    devices = (device for kind in run.log.header.rig.values() if isinstance(kind, list) for device in kind)
    mount = next((device.get("mount_quat") for device in devices if device.get("name") == name), None)
    return rotate(Quat(*mount), X_AXIS) if mount else X_AXIS


def _between(columns: Columns, from_s: float, to_s: float) -> Columns:
    first, end = np.searchsorted(columns["t_s"], [from_s - 1e-9, to_s - 1e-9])
    return {name: column[first:end] for name, column in columns.items()}


def _at(columns: Columns, t_s: Array) -> Columns:
    rows = np.searchsorted(columns["t_s"], t_s + 1e-9).clip(1) - 1
    return {name: column[rows] for name, column in columns.items()}


def _misses_rad(goals: Array, quats: Array, sight: Vec | None) -> Array:
    """The turns from the goals, as vectors. A roll about the line of sight is no miss."""
    turn = compose(conjugate(Quat(*goals.T)), Quat(*quats.T))
    if sight is None:
        axes, cosines, times = np.transpose(turn[:3]) * np.copysign(1, turn.w)[:, None], np.abs(turn.w), 2
    else:
        seen = np.transpose(rotate(turn, sight))
        axes, cosines, times = np.cross(sight, seen), seen @ sight, 1
    sines = np.linalg.norm(axes, axis=1)
    return np.asarray(axes * (times * np.arctan2(sines, cosines) / sines.clip(1e-300))[:, None])
