"""What each column of a recording holds, by its title or by a map. docs/import.md has the map's format."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec import field

from airbearing.core.errors import InputError, suggestion
from airbearing.core.files import read_toml
from airbearing.core.tables import NO_ROTATION, Key, Quaternion, Table, parse
from airbearing.core.units import spellings, split_unit
from airbearing.drivers.device import Device, value_names
from airbearing.drivers.rig import Format, Rig
from airbearing.tools.recordings.cells import Cells

IGNORE, DATE, OTHERS = "ignore", "date", "*"
EULER = ("yaw_rad", "pitch_rad", "roll_rad")
_STANDARD_GRAVITY_M_S2 = 9.80665
_MOST_LISTED = 20


class Entry(Table, kw_only=True):
    to: str
    scale: float = 1.0
    offset: float = 0.0
    format: str | None = None


class Attitude(Table, kw_only=True):
    order: str = "zyx"
    inverse: bool = False
    lab_quat: Quaternion = NO_ROTATION

    def __post_init__(self) -> None:
        if sorted(self.order.lower()) != ["x", "y", "z"]:
            raise ValueError("order must have each of x, y and z once")


class _MapFile(Table, kw_only=True):
    format: Format = 1
    columns: dict[str, Any] = field(default_factory=dict)
    attitude: dict[str, Any] = field(default_factory=dict)


class Target(NamedTuple):
    """One number of a device's reading; or, with no device, a part of the row's time."""

    device: str
    field: str
    place: tuple[int, ...]
    in_si: float


class UnplacedError(InputError):
    def __init__(self, cells: Cells, template: str, titles: list[str]) -> None:
        listed = ", ".join(f"'{title}'" for title in titles[:_MOST_LISTED])
        more = f" and {len(titles) - _MOST_LISTED} more" * (len(titles) > _MOST_LISTED)
        super().__init__(f"{cells.path}: cannot place the columns {listed}{more}")
        self.template = template


class ColumnMap:
    def __init__(self, rig: Rig, path: Path | None) -> None:
        self._rig, self._key = rig, Key(str(path or ""))
        document = read_toml(path) if path else {}
        file = parse(_MapFile, document, self._key)
        self._targets = dict(_targets(rig))
        self._entries = {title: self._entry(title, value) for title, value in file.columns.items()}
        self.attitudes = {}
        turning = {d.name.lower(): d.name for d in rig.all_devices if quat_field(d)}
        for name, table in file.attitude.items():
            key = self._key / "attitude" / name
            if name.lower() not in turning:
                raise key.error(f"is no device that gives an attitude; {suggestion(name, turning.values())}")
            self.attitudes[turning[name.lower()]] = parse(Attitude, table, key)

    def _entry(self, title: str, value: object) -> Entry:
        key = self._key / "columns" / title
        entry = parse(Entry, {"to": value} if isinstance(value, str) else value, key)
        entry.to = entry.to.strip().lower()
        if entry.to not in ("", IGNORE, *self._targets):
            raise key.error(f"cannot be '{entry.to}'; {suggestion(entry.to, [IGNORE, *self._targets])}")
        if entry.format and entry.to != DATE:
            raise (key / "format").error(f"is for a column that is mapped to '{DATE}'")
        if title == OTHERS and entry.to != IGNORE:
            raise key.error(f"stands for all other columns, so it can only be '{IGNORE}'")
        return entry

    def place(self, cells: Cells) -> dict[int, tuple[Target, Entry]]:
        """By the index of each column that is used."""
        given = self._given(cells)
        exported = any(
            title.lower().count(".") > 1 and title.lower() in self._targets for title in cells.titles
        )
        placed, unplaced = {}, []
        for index, title in enumerate(cells.titles):
            own = title.lower().removeprefix("'")
            entry = given.get(index) or Entry(to=own if own in self._targets else "")
            # An export of a whole run has other channels beside the readings.
            other_channel = exported and "." in own and own.partition(".")[0] not in self._rig.devices
            if entry.to in self._targets:
                placed[index] = self._targets[entry.to], entry
            elif not (entry.to or OTHERS in self._entries or other_channel) and any(cells.columns[index]):
                unplaced.append(index)
        if unplaced:
            template = self._template(cells, {index: entry for index, (_, entry) in placed.items()})
            raise UnplacedError(cells, template, [cells.titles[index] for index in unplaced])
        return placed

    def _given(self, cells: Cells) -> dict[int, Entry]:
        indices = {f"column {index + 1}": index for index in range(len(cells.titles))}
        indices |= {title.lower(): index for index, title in enumerate(cells.titles)}
        indices |= {title: index for index, title in enumerate(cells.titles)}
        given = {}
        for title, entry in self._entries.items():
            index = indices.get(title, indices.get(title.lower()))
            if index is not None:
                given[index] = entry
            elif entry.to not in ("", IGNORE):
                reason = f"is not a column of {cells.path}; {suggestion(title, cells.titles)}"
                raise (self._key / "columns" / title).error(reason)
        return given

    def _template(self, cells: Cells, placed: dict[int, Entry]) -> str:
        lines = [
            f'# Say what each column holds, or "{IGNORE}". Any unit will do, as in rate_deg_s_x.',
            f'# The time is t_s, t_ms, t_us, t_ns or "{DATE}". For counts: {{ to = "...", scale = 0.01 }}.',
            *(
                _comment(", ".join(_examples(device)))
                for device in self._rig.all_devices
                if _examples(device)
            ),
            "format = 1\n\n[columns]",
        ]
        for index, title in enumerate(cells.titles):
            if example := next(filter(None, cells.columns[index]), None):
                to, heading = placed[index].to if index in placed else "", cells.headings[index]
                remark = f"{heading}: " * (heading not in ("", title)) + f"such as {example:.40}"
                lines.append(f"{_quoted(title)} = {_quoted(to)}  {_comment(remark)}")
        return "\n".join(lines) + "\n"


def quat_field(device: Device) -> str | None:
    """Of a device whose whole reading is an attitude."""
    names = value_names(device.READING)
    return names[0] if names in (("quat",), ("target_quat",)) else None


def _fields(device: Device) -> dict[str, tuple[int, ...]]:
    shapes = {name: device.READING[name].shape for name in device.READING.names or ()}
    return (dict.fromkeys(EULER, ()) if quat_field(device) else {}) | shapes


def _targets(rig: Rig) -> Iterator[tuple[str, Target]]:
    """Under every title that may name one."""
    for title, factor in (spellings("t_s") | {"t_ns": 1e-9, DATE: 1.0}).items():
        yield title, Target("", DATE if title == DATE else "t_s", (), factor)
    for device in rig.all_devices:
        for name, shape in _fields(device).items():
            units = spellings(name)
            if name.endswith("_m_s2"):
                units = units | {f"{split_unit(name)[0]}_g": _STANDARD_GRAVITY_M_S2}
            elif name == "t_ns":
                units = {title: 1e9 * factor for title, factor in spellings("t_s").items()} | units
            for place in np.ndindex(shape):
                endings = ["".join(f"_{at}" for at in place)]
                endings += [f"_{'xyzw'[place[0]]}"] if shape in ((3,), (4,)) else []
                for spelt, factor in units.items():
                    for title in (f"{device.name}.{spelt}{ending}".lower() for ending in endings):
                        yield title, Target(device.name, name, place, factor)
                        yield f"{device.KIND}.{title}", Target(device.name, name, place, factor)


def _examples(device: Device) -> list[str]:
    endings = {(): "", (3,): "_x (y, z)", (4,): "_x (y, z, w)"}
    shapes = {name: shape for name, shape in _fields(device).items() if name not in ("t_ns", "valid")}
    return [f"{device.name}.{name}{endings.get(shape, '_0' * len(shape))}" for name, shape in shapes.items()]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)
