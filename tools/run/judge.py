"""Judges a run as it goes: its errors, against the truth where there is one, and its requirements."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from airbearing.core.channels import Channel, Columns, Event, joined
from airbearing.core.errors import suggestion
from airbearing.core.messages import MODE_NAMES, RUN_IS_OVER
from airbearing.core.tables import Key
from airbearing.flight.safety.alarms import ALARMS
from airbearing.flight.safety.faults import FAULTS
from airbearing.tools.run.error_channel import ERROR, errors_of
from airbearing.tools.run.impacts import Impacts, describe
from airbearing.tools.run.requirements import Require, Statistic

_MAX_WAITING = 200_000
_MAX_LISTED = 1000
_JOURNEYS = ("slew", "cmg_slew", "point")
"""The commands that are done when they arrive."""


class Judge:
    def __init__(self, require: Require, channels: Iterable[Channel], key: Key) -> None:
        known = {channel.name: channel for channel in (*channels, ERROR)}
        for name in require.faults:
            if name not in FAULTS:
                raise (key / "faults").error(f"there is no fault '{name}'; {suggestion(name, FAULTS)}")
        self._require, self._has_truth = require, "/truth" in known
        self._statistics = {
            name: Statistic(limit, known, key / "channel")
            for name, limit in require.limits().items()
            # On real devices there is no truth to hold to a limit.
            if self._has_truth or not limit.name.startswith("/truth")
        }
        self._waiting: dict[str, list[Columns]] = {"/state": [], "/truth": []}
        self._faults: list[dict[str, Any]] = []
        self._alarms: list[dict[str, Any]] = []
        self._results: list[dict[str, Any]] = []
        self._failures: list[str] = []
        self._figures: dict[str, Any] = {
            "ticks": 0,
            "missed_ticks": 0,
            "final_mode": "standby",
            "duration_s": 0.0,
        }
        self._ended: str | None = None
        self._final_error_rad = math.nan
        self._impacts = Impacts()
        self._braking = False
        self._never_arrived: dict[str, None] = {}
        self._until_s = math.inf
        """The braking at a run's end is no part of its experiment, so limits do not hold for it."""

    def take(self, channels: dict[str, Columns], events: list[Event]) -> dict[str, Columns]:
        for event in events:
            self._note(event)
        if "/state" in channels:
            self._follow(channels)
        derived = self._errors(channels)
        for statistic in self._statistics.values():
            if columns := (channels | derived).get(statistic.limit.name):
                statistic.add(columns, self._until_s)
        return derived

    def summary(self) -> dict[str, Any]:
        require, figures = self._require, self._figures
        outcomes = [statistic.outcome(name) for name, statistic in self._statistics.items()]
        raised = {fault["name"] for fault in self._faults}
        outcomes += [
            _outcome(f"fault {name}", name in raised, "raised", name in raised) for name in require.faults
        ]
        if require.final_mode is not None:
            mode = figures["final_mode"]
            outcomes.append(_outcome("final_mode", mode, require.final_mode, mode == require.final_mode))
        if require.max_missed_ticks is not None:
            missed, most = figures["missed_ticks"], require.max_missed_ticks
            outcomes.append(_outcome("max_missed_ticks", missed, f"≤ {most}", missed <= most))
        failures, impacts = self._failures.copy(), self._impacts.found
        not_judged = [name for name in require.limits() if name not in self._statistics]
        if require.impact is None:
            failures += [describe(impact) for impact in impacts if impact["driven"]][:1]
        elif self._has_truth:
            wanted = "expected" if require.impact else "none"
            outcomes.append(_outcome("impact", bool(impacts), wanted, bool(impacts) == require.impact))
        else:
            not_judged.append("impact")
        if self._ended is None and not failures:
            failures.append("the run was cut off before its end")
        failures += [f"{outcome['name']} was missed" for outcome in outcomes if not outcome["met"]]
        error_deg = math.degrees(self._final_error_rad) if math.isfinite(self._final_error_rad) else None
        verdict = {
            "passed": not failures,
            "failures": failures,
            "caveats": self._caveats(),
            "requirements": outcomes,
            "faults": self._faults,
            "alarms": self._alarms,
            "impacts": impacts,
            "results": self._results,
        }
        judged = {
            "final_error_deg": error_deg,
            "judged_on": "truth" if self._has_truth else "estimate",
            "not_judged": not_judged,
        }
        return verdict | judged | figures | {"stopped_early": self._ended or None}

    def _caveats(self) -> list[str]:
        """What a bare "passed" would hide."""
        caveats = [f"it was ended early ({self._ended})"] if self._ended else []
        caveats += [f"the {name} never arrived" for name in self._never_arrived]
        left = [name for name in self._figures.get("unfinished", ()) if name not in self._never_arrived]
        caveats += [f"it ended with {', '.join(dict.fromkeys(left))} unfinished"] if left else []
        caveats += ["it ended while still braking"] if self._braking else []
        return caveats + [describe(impact) for impact in self._impacts.found[:1]]

    def _note(self, event: Event) -> None:
        data, failure = event.data, None
        if event.kind == "end":
            self._figures |= data
            self._ended = event.text
        elif (event.kind, event.name) == ("info", "ending"):
            self._until_s = event.t_s
        elif event.kind == "mode" and event.text != RUN_IS_OVER:
            self._braking = event.name == "braking"
        elif event.kind == "alarm":
            self._note_alarm(event.t_s, event.name, event.text)
        elif event.kind == "result" and len(self._results) < _MAX_LISTED:
            self._results.append({"t_s": event.t_s, "name": event.name, "text": event.text, **data})
        elif event.kind in ("fault", "failure") and len(self._faults) < _MAX_LISTED:
            action = data.get("action", "safe")
            self._faults.append(
                {"t_s": event.t_s, "name": event.name, "detail": event.text, "action": action}
            )
            if action in ("safe", "brake") and event.name not in self._require.faults:
                failure = f"{event.name} at {event.t_s:.2f} s: {event.text}"
        elif event.kind == "answer" and data["scripted"] and _is_refusal(data):
            if data["status"] == "failed" and f"{event.name}_failed" in self._require.faults:
                return  # As with `nudge_failed`, the fault that was expected says the same.
            failure = f"{event.name} at {event.t_s:.2f} s {data['status']}: {event.text}"
        if event.kind == "answer" and data["status"] == "failed" and event.name in _JOURNEYS:
            self._never_arrived[event.name] = None
        if (event.kind, event.name) == ("failure", "log_failed"):
            # The run may be over before the flight loop hears of it.
            self._note_alarm(event.t_s, "log_stopped", f"{event.text}; {ALARMS['log_stopped'].advice}")
        if failure and len(self._failures) < _MAX_LISTED:
            self._failures.append(failure)

    def _note_alarm(self, t_s: float, name: str, detail: str) -> None:
        again = name == "log_stopped" and any(alarm["name"] == name for alarm in self._alarms)
        if len(self._alarms) < _MAX_LISTED and not again:
            self._alarms.append({"t_s": t_s, "name": name, "detail": detail})

    def _follow(self, channels: dict[str, Columns]) -> None:
        """Keeps the figures that the `end` event brings, in case the run is cut off before it."""
        state = channels["/state"]
        if not len(state["t_s"]):
            return
        self._figures["duration_s"] = float(state["t_s"][-1])
        if self._ended is None:
            self._figures["ticks"] += len(state["t_s"])
            self._figures["final_mode"] = MODE_NAMES[state["mode"][-1]]
            if "/timing" in channels and len(missed := channels["/timing"]["missed_ticks"]):
                self._figures["missed_ticks"] = int(missed[-1])

    def _errors(self, channels: dict[str, Columns]) -> dict[str, Columns]:
        for name, pieces in self._waiting.items():
            if name in channels and len(channels[name]["t_s"]):
                pieces.append(channels[name])
        if not self._waiting["/state"] or (self._has_truth and not self._waiting["/truth"]):
            for pieces in self._waiting.values():
                while sum(len(piece["t_s"]) for piece in pieces) > _MAX_WAITING:
                    del pieces[0]
            return {}
        state, truth = self._paired() if self._has_truth else (self._waiting["/state"].pop(), None)
        if not len(state["t_s"]):
            return {}
        errors = errors_of(state, truth)
        if truth is not None:
            self._impacts.take(state, truth)
        if judged := np.searchsorted(errors["t_s"], self._until_s, side="right"):
            self._final_error_rad = float(errors["goal_rad"][judged - 1])
        return {ERROR.name: errors}

    def _paired(self) -> tuple[Columns, Columns]:
        """The rows of state and truth that share their times. Later ones wait for their partners."""
        state, truth = (joined(pieces) if len(pieces) > 1 else pieces[0] for pieces in self._waiting.values())
        _, in_state, in_truth = np.intersect1d(
            state["t_s"], truth["t_s"], assume_unique=True, return_indices=True
        )
        until_s = min(state["t_s"][-1], truth["t_s"][-1])
        for pieces, columns in zip(self._waiting.values(), (state, truth), strict=True):
            first = np.searchsorted(columns["t_s"], until_s, side="right")
            pieces[:] = [_rows(columns, slice(first, None))] if first < len(columns["t_s"]) else []
        return _rows(state, in_state), _rows(truth, in_truth)


def _is_refusal(answer: dict[str, Any]) -> bool:
    return answer["status"] in ("rejected", "failed") and not answer.get("superseded")


def _outcome(name: str, value: Any, limit: str, met: bool) -> dict[str, Any]:
    return {"name": name, "value": value, "limit": limit, "met": met}


def _rows(columns: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in columns.items()}
