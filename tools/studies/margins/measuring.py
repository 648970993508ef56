"""Gets each axis's response: by flying a scenario with the signal, or from the log of a run that had it."""

import math
from collections.abc import Iterable
from typing import Any

from airbearing.core.channels import Event
from airbearing.core.errors import InputError, RunError
from airbearing.core.files import relinked
from airbearing.core.log.reader import Log
from airbearing.core.tables import parse
from airbearing.flight.catalogue import short_name
from airbearing.flight.response import MeasureMargins, Response
from airbearing.flight.script import parse_script
from airbearing.tools.run.assembly import Plan, build_cycle
from airbearing.tools.run.run_folder import logged_scenario
from airbearing.tools.run.scenario import Scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.margins.curve import OpenLoop

Axes = dict[str, OpenLoop]
MOST_SATURATED = 0.01
_SETTING_UP = ("spin_up", "steering", "law", "gains", "actuators")
_SETTLING_S = 10.0
_WEAKENINGS, _WIDENINGS = 3, 2
_STEADY_DEG, _RINGING_DEG = 0.3, 25.0


def simulated(scenario: Scenario) -> Axes:
    """The signal is weakened while the loop cannot bear it, and slowed while that shows more."""
    script = parse_script(scenario.commands, scenario.key / "command", scenario.rig)
    own = next((entry for entry in script if entry.name == "margins"), None)
    tasks = (entry for entry in script if entry.name not in (*_SETTING_UP, "arm", "note"))
    ready_ns = (own or next(tasks, None) or script[-1]).at_ns if script else 0
    before = [entry for entry in script if entry.name in _SETTING_UP and entry.at_ns <= ready_ns]
    commands = [{"at_s": 0, "name": "arm"}]
    commands += [entry.arguments | {"at_s": entry.at_ns / 1e9, "name": entry.name} for entry in before]
    start_s = ready_ns / 1e9 + _SETTLING_S
    signal = parse(MeasureMargins, own.arguments, own.key) if own else MeasureMargins()
    held = scenario.changed({"require": {}, "log.rate_hz": 1, "command": commands})

    axes = _bearable(held, start_s, signal)
    for _ in range(_WIDENINGS):
        if not any(map(_needs_lower, axes.values())):
            break
        signal.lowest_rad_s = max(1e-3, next(iter(axes.values())).rad_s[0] / 3)
        try:
            axes = _bearable(held, start_s, signal)
        except RunError:  # A longer flight may fill the wheels, and what has been measured stands.
            break
    return axes


def _needs_lower(loop: OpenLoop) -> bool:
    """Whether a crossing may lie under the band or between its sparse first lines, or a transient lasts."""
    found = loop.margins()
    if found["crossover_rad_s"] is None:
        return not loop.trusted.any() or bool(loop.gain_db[0] < 0)
    if found["crossover_rad_s"] < 4 * loop.rad_s[0]:
        return True
    hidden = loop.trusted[0] and loop.gain_db[0] < abs(found["gain_margin_db"] or 0.0)
    rings = (found["phase_margin_deg"] or 0.0) < _RINGING_DEG and (found["scatter_deg"] or 0.0) > _STEADY_DEG
    return bool(hidden or rings)


def _bearable(scenario: Scenario, start_s: float, signal: MeasureMargins) -> Axes:
    """Leaves the strength that did in `signal`."""
    for _ in range(_WEAKENINGS):
        try:
            # The same noise comes with the signal turned over, and so drops out of the mean.
            flights = [_fly(scenario, start_s, signal, sign) for sign in (1, -1)]
            axes = {axis: OpenLoop([flight[axis] for flight in flights]) for axis in flights[0]}
            if all(loop.saturated_share <= MOST_SATURATED for loop in axes.values()):
                return axes
            why = "the actuators keep saturating, so the loop is unstable or far from linear"
        except RunError as error:
            why = str(error)
        signal.strength /= 5
    raise RunError(f"the margins cannot be measured: {why}")


def _fly(scenario: Scenario, start_s: float, signal: MeasureMargins, sign: int) -> dict[str, Event]:
    command: dict[str, Any] = {"at_s": start_s, "name": "margins", "periods": signal.periods}
    scenario = scenario.changed({"command": [*scenario.commands, command]})
    _, ticks, _, _ = build_cycle(Plan(scenario)).context.component(Response).plan(signal)
    period_s = ticks / scenario.rig.rate_hz
    signal.lowest_rad_s = signal.lowest_rad_s or max(1e-3, math.tau / period_s)
    command |= {"lowest_rad_s": signal.lowest_rad_s, "strength": sign * signal.strength}
    lasts_s = 1.05 * scenario.rig.free_axes.sum() * (signal.periods + 1) * period_s
    changes = {"command": [*scenario.commands[:-1], command], "duration_s": start_s + lasts_s + _SETTLING_S}
    result = simulate(scenario, changes, keep=[])
    answers = [event for event in result.events if event.kind == "answer"]
    if not any((event.name, event.data["status"]) == ("margins", "done") for event in answers):
        faults = [
            f"{fault['name']}: {fault['detail']}"
            for fault in result.summary["faults"]
            if fault["action"] != "warn"
        ]
        raise RunError([*faults, *(event.text for event in answers if event.text), "it did not finish"][0])
    return _results(result.events)


def _results(events: Iterable[Event]) -> dict[str, Event]:
    """The newest for each axis, of those with the newest law and gains."""
    found = [event for event in events if (event.kind, event.name) == ("result", "margins")]
    same = (
        e for e in found if all(e.data[key] == found[-1].data[key] for key in ("law", "gains", "actuators"))
    )
    return {event.data["axis"]: event for event in same}


def logged(log: Log) -> tuple[Axes, Scenario]:
    """Also the scenario that simulates what was flown then, from the run's copies of the user's files."""
    if not (results := _results(log.events)):
        raise InputError(
            f"{log.path}: has no measured response; send the command `margins` while it is armed"
        )
    newest = max(results.values(), key=lambda event: event.t_s)
    edits = (e for e in log.events if (e.kind, e.name) == ("info", "file_edited") and e.t_s < newest.t_s)
    files = log.header.files | {event.data["file"]: event.data["copy"] for event in edits}
    scenario = logged_scenario(log)
    copies = {name: str(scenario.folder / copy) for name, copy in files.items()}
    scenario = scenario.changed(
        relinked({"control": scenario.control, "command": list(scenario.commands)}, copies)
    )
    script = parse_script(scenario.commands, scenario.key, scenario.rig)
    named = [
        scenario.control.get("law"),
        *scenario.control.get("laws", ()),
        *(e.arguments.get("law") for e in script),
    ]
    flown = {key: newest.data[key] for key in ("law", "gains", "actuators")}
    flown["law"] = next((name for name in named if name and short_name(name) == flown["law"]), flown["law"])
    kept = [e for e in script if e.name not in flown]
    commands = [entry.arguments | {"at_s": entry.at_ns / 1e9, "name": entry.name} for entry in kept]
    scenario = scenario.changed({"control": scenario.control | flown, "command": commands})
    return {axis: OpenLoop([event]) for axis, event in results.items()}, scenario
