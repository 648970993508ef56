"""A run as the report sees it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from airbearing.core.channels import Channel, Column, Columns, joined
from airbearing.core.log.reader import Log
from airbearing.core.messages import ARMED
from airbearing.core.units import for_people
from airbearing.ground.html import Curve, Mark, thin
from airbearing.ground.quantities import shown_as

ANGLES = ("yaw", "pitch", "roll")

_KEPT_POINTS = 3000
_BLOCK_BYTES = 4 << 20
_PARTS = {3: "xyz", 4: "xyzw"}
_KEPT_WHOLE = {"/state": ("quat", "goal_quat"), "/truth": ("quat",), "/error": ("goal_rad",)}


@dataclass
class _Digest:
    """What one pass over the log leaves."""

    curves: dict[tuple[str, str], list[Curve]] = field(default_factory=dict)
    whole: dict[str, Columns] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    log: Log
    summary: dict[str, Any]
    label: str
    overlaid: bool = False

    def titled(self, title: str) -> str:
        """For a section that each run has one of."""
        return f"{title}: {self.label}" if self.overlaid else title

    def curves(self, channel: str, field: str) -> list[Curve]:
        """A curve per number of a field, in the units that people read, thinned with its peaks kept.

        `/state` and `/truth` also have `yaw_rad`, `pitch_rad`, `roll_rad` and `rate_size_rad_s`, and `/state`
        has `reference_yaw_rad` and its like.
        """
        return self._digest.curves.get((channel, field), [])

    def attitudes(self, channel: str) -> Columns:
        """Every row of the few fields by which manoeuvres are measured; nothing if there is no channel."""
        return self._digest.whole.get(channel, {})

    @cached_property
    def trouble(self) -> list[tuple[Mark, str]]:
        """Faults, alarms and impacts in their order, each with its detail."""
        summary, found = self.summary, []
        levels = {event.name: event.data.get("level") for event in self.log.events if event.kind == "alarm"}
        for fault in summary["faults"]:
            mark = Mark(fault["t_s"], f"fault {fault['name']}", fault["action"] != "warn")
            found.append((mark, f"{fault['detail']} (action: {fault['action']})"))
        for alarm in summary["alarms"]:
            mark = Mark(alarm["t_s"], f"alarm {alarm['name']}", levels.get(alarm["name"]) != "caution")
            found.append((mark, alarm["detail"]))
        for impact in summary["impacts"]:
            detail = (
                f"it met the tilt stop at {impact['rate_deg_s']:.1f} deg/s; the mode was {impact['mode']}"
            )
            found.append((Mark(impact["t_s"], "impact", True), detail))
        return sorted(found, key=lambda each: each[0].x)

    @cached_property
    def _digest(self) -> _Digest:
        most = 4 + _KEPT_POINTS // (1 + self.log.path.stat().st_size // _BLOCK_BYTES)
        pieces: dict[tuple[str, str, int, str], list[Any]] = defaultdict(list)
        whole: dict[str, list[Columns]] = defaultdict(list)
        for block in self.log.blocks(self.log.channels):
            for name, columns in block.items():
                if not len(t_s := columns["t_s"]):
                    continue
                for key, labels, values in _fields(self.log.channels[name], columns):
                    shown = shown_as(name, key)[2] * values.reshape(len(t_s), -1).T
                    for index, (label, line) in enumerate(zip(labels, shown, strict=True)):
                        pieces[name, key, index, label].append(thin(t_s, line, most))
                if name in _KEPT_WHOLE:
                    whole[name].append({key: columns[key] for key in ("t_s", *_KEPT_WHOLE[name])})
        digest = _Digest(whole={name: joined(parts) for name, parts in whole.items()})
        for (name, key, _, label), parts in pieces.items():
            digest.curves.setdefault((name, key), []).append(Curve(label, *np.hstack(parts)))
        return digest


def _fields(channel: Channel, columns: Columns) -> Iterator[tuple[str, list[str], NDArray[Any]]]:
    """Each field's name, the labels of its numbers, and its values, with NaN where they mean nothing."""
    derived: Columns = {}
    if channel.name == "/state":
        known, guided = columns["attitude_known"], columns["guided"] & (columns["mode"] == ARMED)
        for flags, names in ((known, ("quat", "tilt_rad")), (guided, ("reference_quat", "error_rad"))):
            columns = columns | {name: np.where(flags, columns[name].T, np.nan).T for name in names}
        derived = _angles(columns["reference_quat"], "reference_")
    if channel.name in ("/state", "/truth"):
        derived |= _angles(columns["quat"]) | {
            "rate_size_rad_s": np.linalg.norm(columns["rate_rad_s"], axis=1)
        }
    for column in channel.columns:
        values = columns[column.name]
        yield column.name, [_label(channel, column, index) for index in range(values[0].size)], values
    for name, values in derived.items():
        yield name, [for_people(name)[0]], values


def _angles(quats: NDArray[np.float64], prefix: str = "") -> Columns:
    """As `yaw_pitch_roll_deg`, for many attitudes at once."""
    x, y, z, w = quats.T
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    pitch = np.arcsin(np.clip(2 * (w * y - x * z), -1, 1))
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return {f"{prefix}{name}_rad": angle for name, angle in zip(ANGLES, (yaw, pitch, roll), strict=True)}


def _label(channel: Channel, column: Column, index: int) -> str:
    size = int(np.prod(column.shape))
    device, element = divmod(index, size)
    words = []
    if channel.devices and (len(channel.devices) > 1 or not column.shape):
        words.append(channel.devices[device])
    if column.shape:
        spatial = (size == 3 and "speed" not in column.name) or "quat" in column.name
        words.append(_PARTS[size][element] if spatial and size in _PARTS else str(element))
    return " ".join(words) or for_people(column.name)[0].replace("_", " ")
