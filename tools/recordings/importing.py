"""Runs the flight cycle, unarmed, over a recording's readings, and writes a run's folder."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from airbearing.core.channels import Batch, Tap
from airbearing.core.errors import InputError
from airbearing.core.files import read_toml
from airbearing.core.log.reader import LOG_NAME
from airbearing.core.log.recorder import Recorder
from airbearing.core.log.writer import LogWriter
from airbearing.core.messages import MODE_NAMES
from airbearing.core.tables import Key, dump
from airbearing.core.text import storable
from airbearing.core.vector import Array
from airbearing.drivers.bus import NEVER_NS
from airbearing.drivers.device import MAX_RATE_HZ, Device
from airbearing.drivers.rig import Rig, parse_rig
from airbearing.flight.cycle import Cycle
from airbearing.tools.library.index import locate
from airbearing.tools.recordings.cells import read_cells
from airbearing.tools.recordings.columns import ColumnMap, UnplacedError
from airbearing.tools.recordings.readings import Readings, recorded_in
from airbearing.tools.run.assembly import orders_of
from airbearing.tools.run.judge import Judge
from airbearing.tools.run.run_folder import new_folder, summary_of, write_summary
from airbearing.tools.run.scenario import Scenario, parse_scenario

LINK = "import"
_SETTABLE = ("rig.", "control.", "name")
_SAME_RATE = 0.05
_STRETCH_TICKS = 5000


class Import:
    """Reads and checks everything; `run` then writes the folder."""

    def __init__(
        self, path: Path, rig_name: str, map_path: Path | None, changes: Mapping[str, object]
    ) -> None:
        scenario = _scenario(path, rig_name, changes)
        column_map, rig = ColumnMap(scenario.rig, map_path), scenario.rig
        # A folder is an export, with a file for each kind of device.
        files = (
            [f for kind in rig.devices if (f := path / f"{kind}.csv").is_file()] if path.is_dir() else [path]
        )
        parts = [recorded_in(read_cells(file), rig, column_map) for file in files]
        self._readings = {name: readings for part in parts for name, readings in part.readings.items()}
        self.notes = [note for part in parts for note in part.notes]
        if not any(device.ROLE in ("rate", "attitude") for device in self._recorded(rig)):
            raise InputError(f"{path}: has no readings of any of the rig's gyros or attitude sensors")
        self.times_ns = np.unique(np.rint(1e9 * np.concatenate([part.rows_s for part in parts])).astype(int))
        document = scenario.document | {"duration_s": int(self.times_ns[-1]) / 1e9}
        self._scenario = parse_scenario(document, self._as_recorded(rig), scenario.key, scenario.folder)
        self._cycle = Cycle(self._scenario.rig, orders_of(self._scenario))

    def _recorded(self, rig: Rig) -> list[Device]:
        return [device for device in rig.all_devices if device.name in self._readings]

    def _as_recorded(self, rig: Rig) -> Rig:
        """The rig with the devices that the recording has, at the rates at which it has them."""
        document = {name: value for name, value in rig.document().items() if name not in rig.devices}
        rows_hz = min(_rate_hz(self.times_ns / 1e9), MAX_RATE_HZ)
        if abs(rows_hz / rig.rate_hz - 1) > _SAME_RATE:
            document["rate_hz"] = rows_hz
            self.notes.append(
                f"The rows come at {rows_hz:.4g} Hz, which replaces the rig's {rig.rate_hz:.4g}."
            )
        for device in self._recorded(rig):
            table, readings = dump(device), self._readings[device.name]
            own_hz = _rate_hz(readings.arrived_s) if len(readings.arrived_s) > 1 else rows_hz
            if abs(own_hz / min(device.rate_hz or np.inf, document["rate_hz"]) - 1) > _SAME_RATE:
                table["rate_hz"] = own_hz
            document.setdefault(device.KIND, []).append(table)
            self.notes += _doubts(device, readings, rig)
        if absent := [device.name for device in rig.all_devices if device.name not in self._readings]:
            self.notes.append(f"Left out, since the recording has no readings of them: {', '.join(absent)}.")
        return parse_rig(document, rig.key, rig.folder)

    def run(self, out: Path | None, progress: Callable[[int], None]) -> dict[str, Any]:
        scenario, cycle = self._scenario, self._cycle
        channels = cycle.frame.channels
        folder, header = new_folder(scenario, cycle.context.files, channels, LINK, False, out)
        judge = Judge(scenario.require, channels, scenario.key / "require")
        recorder = Recorder(LogWriter(folder / LOG_NAME, header), {cycle.frame.source: channels}, judge)

        def take(batch: Batch) -> bool:
            recorder.take(batch)
            return True

        tap, last_ns = Tap(cycle.frame, take), int(self.times_ns[-1])
        for note in self.notes:
            cycle.frame.event("info", "import", note)
        for first in range(0, len(self.times_ns), _STRETCH_TICKS):
            times_ns = self.times_ns[first : first + _STRETCH_TICKS]
            for t_ns, readings in zip(times_ns.tolist(), self._bus_bytes(times_ns), strict=True):
                cycle.bus.reading_bytes[:] = readings.data
                cycle.tick(t_ns)
                if t_ns == last_ns:
                    mode = MODE_NAMES[cycle.context.mode[0]]
                    cycle.shut_down()
                    cycle.frame.event("end", "end", ticks=len(self.times_ns), missed_ticks=0, final_mode=mode)
                tap.sample(t_ns)
            progress(first + len(times_ns))
        tap.close()
        recorder.close()
        counts = {name: len(readings.records) for name, readings in self._readings.items()}
        more = {"lost_frames": recorder.lost_frames, "readings": counts, "notes": self.notes}
        write_summary(folder, summary := summary_of(header, judge, folder, **more))
        return summary

    def _bus_bytes(self, times_ns: Any) -> Any:
        """For each tick, every device's newest reading."""
        parts = []
        for device in self._scenario.rig.all_devices:
            arrived_s, records = self._readings[device.name]
            newest = np.searchsorted(np.rint(1e9 * arrived_s), times_ns, side="right") - 1
            held = np.zeros(len(times_ns), records.dtype)
            held["t_ns"] = NEVER_NS
            for name in records.dtype.names:
                held[name][newest >= 0] = records[name][newest[newest >= 0]]
            parts.append(held.view(np.uint8).reshape(len(times_ns), -1))
        return np.hstack(parts)


def _scenario(path: Path, rig_name: str, changes: Mapping[str, object]) -> Scenario:
    for name in changes:
        if not name.lower().startswith(_SETTABLE):
            raise InputError(f"{name}: an import takes only keys of the rig and of control, and a name")
    rig_path = locate("rig", rig_name, Path())
    rig = parse_rig(read_toml(rig_path), Key(str(rig_path)), rig_path.parent.absolute())
    name = storable(path.absolute().name.partition(".")[0])[:200]
    document = {"format": 1, "name": name, "rig": "rig.toml", "control": {"law": "none", "actuators": "none"}}
    return parse_scenario(document, rig, Key("--set"), Path.cwd()).changed(changes)


def _rate_hz(times_s: Array) -> float:
    """The mean, but for the rare long gaps."""
    steps_s = np.diff(times_s)
    return float(f"{1 / np.minimum(steps_s, np.percentile(steps_s, 98) or np.inf).mean():.6g}")


def _doubts(device: Any, readings: Readings, rig: Rig) -> list[str]:
    """Of a column's unit or scale, where the rig says what size to expect."""
    expected = {
        "accelerometer": ("specific_force_m_s2", rig.lab.gravity_m_s2),
        "magnetometer": ("field_t", np.linalg.norm(getattr(device, "field_lab_t", 0.0))),
    }
    name, size = expected.get(device.KIND, ("", 0.0))
    if not size:
        return []
    ratio = np.median(np.linalg.norm(readings.records[name], axis=1)) / size
    return [f"{device.name} reads {ratio:.3g} times what the rig expects; check its unit."] * (
        not 0.4 < ratio < 2.5
    )


def offer_map(error: UnplacedError, path: Path, out: Path | None) -> InputError:
    """Writes a map to fill in, beside where the run would have gone, and says so."""
    folder, stem = out.parent if out else Path(), path.absolute().name.partition(".")[0]
    folder.mkdir(parents=True, exist_ok=True)
    for number in itertools.count(1):
        place = folder / f"{stem}-columns{f'-{number}' * (number > 1)}.toml"
        if not place.exists() or place.read_bytes() == error.template.encode():
            break
    place.write_text(error.template, encoding="utf-8")
    return InputError(f"{error}. Fill in the map {place}, and give it with --columns")
