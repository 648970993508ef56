"""Reruns the flight cycle on a log's readings and operator commands, and compares what it does."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from operator import itemgetter
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from airbearing.core.channels import Batch, Columns, Event, Tap, joined, unpack
from airbearing.core.errors import InputError
from airbearing.core.log.reader import LOG_NAME, Log
from airbearing.core.log.writer import LogWriter
from airbearing.core.messages import Mode
from airbearing.core.plugins import file_in
from airbearing.core.version import VERSION
from airbearing.flight.cycle import Cycle
from airbearing.tools.run.assembly import orders_of
from airbearing.tools.run.edits import replay_edits
from airbearing.tools.run.error_channel import angle_between_rad
from airbearing.tools.run.hang_watch import HUNG
from airbearing.tools.run.run_folder import logged_scenario

_STRETCH_TICKS = 2000


class Replay:
    def __init__(self, log: Log, changes: Mapping[str, object]) -> None:
        self._log, logged = log, logged_scenario(log)
        if logged.log_period_ns != logged.rig.period_ns:
            raise InputError(f"{log.path}: replay needs every tick, but this run has a lower log.rate_hz")
        self._scenario = scenario = logged.changed(changes)
        self._commands: dict[int, list[Event]] = defaultdict(list)
        for event in log.events:
            if event.kind == "command" and not event.data["scripted"]:
                self._commands[round(event.t_s * 1e9)].append(event)
        self._ending_ns = [round(e.t_s * 1e9) for e in log.events if (e.kind, e.name) == ("info", "ending")]
        files = {name: log.path.parent / copy for name, copy in log.header.files.items()}
        # A file that --set names is meant as it is now, not as the run had it.
        files |= {name: Path(name).absolute() for name in _files_named(changes)}
        orders = orders_of(
            scenario,
            operated=bool(self._commands),
            from_arming=log.header.link == "devices" and log.header.paced,
            files=files,
        )
        self._cycle = cycle = Cycle(scenario.rig, orders)
        replay_edits(cycle.context, log, except_for=_files_named(changes))
        self._inputs = {f"/{kind}": records for kind, records in cycle.bus.readings.items()}
        self._outputs = {f"/{kind}_command": records for kind, records in cycle.bus.commands.items()}
        own = {channel.name: channel.devices for channel in cycle.frame.channels}
        if any(name not in log.channels or log.channels[name].devices != own[name] for name in self._inputs):
            raise InputError(
                "replay cannot change which devices the rig has, since the log holds their readings"
            )
        wanted = (*self._inputs, *self._outputs, "/link", "/state", "/truth", "/apart")
        self._logged = log.read(name for name in wanted if name in log.channels)
        for hung in (event for event in log.events if event.name == HUNG):  # That tick would hang again.
            before = self._logged["/state"]["t_s"] < hung.t_s
            self._logged["/state"] = {name: column[before] for name, column in self._logged["/state"].items()}
        self.ticks = len(self._logged["/state"]["t_s"])
        if not self.ticks:
            raise InputError(f"{log.path}: is cut off before its first tick, so there is nothing to replay")

    def run(self, folder: Path | None, progress: Callable[[int], None]) -> dict[str, Any]:
        """With a folder, all that the cycle did goes into a log there."""
        frame, pieces = self._cycle.frame, defaultdict(list)
        header = msgspec.structs.replace(
            self._log.header,
            version=VERSION,
            name=f"{self._log.header.name} (replay)",
            rig=self._scenario.rig.document(),
            scenario=self._scenario.document | {"require": {}},
            channels=frame.channels,
        )
        writer = None if folder is None else LogWriter(folder / LOG_NAME, header)

        def take(batch: Batch) -> bool:
            channels = unpack(batch, frame.channels)
            if writer is not None:
                writer.write(channels, batch.events)
            for name in channels.keys() & {"/state", *self._outputs}:
                pieces[name].append({field: column.copy() for field, column in channels[name].items()})
            return True

        tap = Tap(frame, take)
        for first in range(0, self.ticks, _STRETCH_TICKS):
            self._fly(self._logged["/state"]["t_s"][first : first + _STRETCH_TICKS], tap)
            progress(min(self.ticks, first + _STRETCH_TICKS))
        tap.flush()
        if writer is not None:
            writer.close()
        return self._compare({name: joined(parts) for name, parts in pieces.items()})

    def _fly(self, t_s: Any, tap: Tap) -> None:
        cycle, state = self._cycle, self._logged["/state"]
        readings, commands = self._bytes(self._inputs, t_s), self._bytes(self._outputs, t_s)
        lost = self._logged["/link"]["lost"][_rows_at(self._logged["/link"], t_s)].tolist()
        shut_down = state["mode"][-1] == Mode.SAFE and any(event.kind == "end" for event in self._log.events)
        last_ns = round(state["t_s"][-1] * 1e9) if shut_down else -1
        times_ns = np.rint(t_s * 1e9).astype(int).tolist()
        answer, answers = self._answers(t_s)
        for t_ns, reading, sent, link_lost, answered in zip(
            times_ns, readings, commands, lost, answers, strict=True
        ):
            answer[:] = answered
            cycle.bus.reading_bytes[:], cycle.bus.link["lost"] = reading.data, link_lost
            for event in self._commands.get(t_ns, ()):
                cycle.commander.submit(event.data["id"], event.name, event.data["arguments"])
            cycle.tick(t_ns)
            if t_ns == last_ns:
                cycle.shut_down()
            tap.sample(t_ns)
            # The next readings answer the commands that were really sent, and fault detection goes by those.
            cycle.bus.command_bytes[:] = sent.data
            if t_ns in self._ending_ns:
                cycle.supervisor.wind_down()

    def _answers(self, t_s: Any) -> tuple[Any, Any]:
        """Of a law that ran apart: the bytes that the cycle takes them from, and those at each time."""
        if (law := self._cycle.catalogue.apart) is None:
            return np.empty(0, np.uint8), np.empty((len(t_s), 0), np.uint8)
        if "/apart" not in self._logged:
            raise InputError("replay cannot set a law apart, since the log holds no answers of one")
        record = np.asarray(law.answer).reshape(1)
        columns = {name: c if name == "t_s" else c[:, None] for name, c in self._logged["/apart"].items()}
        return record.view(np.uint8), _held(columns, t_s, record)

    def _bytes(self, channels: dict[str, Any], t_s: Any) -> Any:
        """A part of the bus as it was at each of these times."""
        held = [_held(self._logged.get(name), t_s, records) for name, records in channels.items()]
        return np.hstack([np.empty((len(t_s), 0), np.uint8), *held])

    def _compare(self, replayed: dict[str, Columns]) -> dict[str, Any]:
        result: dict[str, Any] = {"ticks": self.ticks, "identical": True, "first_difference": None}
        result |= {"release": VERSION, "logged_release": self._log.header.version}
        logged, own = (
            {
                (name, field): column.shape[1:]
                for name in replayed
                for field, column in side.get(name, {}).items()
            }
            for side in (self._logged, replayed)
        )
        unlike = {place for place, _ in logged.items() ^ own.items()}
        result["not_compared"] = sorted(map(" ".join, unlike))
        differences: list[dict[str, Any]] = []
        largest = {}
        for name in (*self._outputs, "/state"):
            t_s = replayed[name]["t_s"]
            for field, now in replayed[name].items():
                if (name, field) in unlike:
                    continue
                then = self._logged[name][field][: self.ticks]
                if (tick := _first_difference(then, now)) is None:
                    continue
                where = {"tick": tick, "t_s": float(t_s[tick]), "channel": name, "field": field}
                differences.append(where | {"logged": then[tick].tolist(), "replayed": now[tick].tolist()})
                largest[f"{name} {field}"] = float(np.nanmax(np.abs(then.astype(float) - now), initial=0.0))
        if differences:
            result |= {"identical": False, "first_difference": min(differences, key=itemgetter("tick"))}
        return result | {"largest_differences": largest} | self._estimate_errors(replayed["/state"])

    def _estimate_errors(self, replayed: Columns) -> dict[str, Any]:
        if "/truth" not in self._logged:
            return {}
        truth = self._logged["/truth"]
        _, rows, truth_rows = np.intersect1d(replayed["t_s"], truth["t_s"], return_indices=True)
        errors = {}
        for label, state in (("logged", self._logged["/state"]), ("replayed", replayed)):
            known = state["attitude_known"][rows]
            error_rad = angle_between_rad(state["quat"][rows], truth["quat"][truth_rows])[known]
            errors[label] = float(np.degrees(np.sqrt(np.mean(error_rad**2)))) if len(error_rad) else None
        return {"estimate_rms_error_deg": errors}


def _first_difference(logged: Any, replayed: Any) -> int | None:
    """The first row that differs. The log has NaN for whatever was not finite."""
    same = (logged == replayed) | (np.isnan(logged) & ~np.isfinite(replayed))
    rows = np.flatnonzero(~same.reshape(len(same), -1).all(axis=1))
    return int(rows[0]) if len(rows) else None


def _files_named(changes: Mapping[str, object]) -> list[str]:
    return [file for value in changes.values() if isinstance(value, str) and (file := file_in(value))]


def _rows_at(columns: Columns, t_s: Any) -> Any:
    return np.maximum(0, np.searchsorted(columns["t_s"], t_s, side="right") - 1)


def _held(columns: Columns | None, t_s: Any, like: Any) -> Any:
    """A sparse channel's records at each of these times, as rows of bytes. What the log lacks is zero."""
    records = np.zeros((len(t_s), len(like)), like.dtype)
    if columns is not None:
        rows = _rows_at(columns, t_s)
        for field in columns.keys() & like.dtype.names:
            records[field] = columns[field][rows]
    return records.view(np.uint8).reshape(len(t_s), -1)
