"""Channels in Foxglove's own schemas, for the 3D, log and image panels of it and of Lichtblick.

Each message also has `t_s`, so that a program may count on it in every message of a log.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from airbearing.core.channels import Columns, Event
from airbearing.core.log import schemas
from airbearing.core.log.mcap_file import McapFile

_Message = dict[str, Any]
_POSE_EVERY_S = 0.05
"""A viewer interpolates between them."""
_DEBUG, _INFO, _WARNING, _ERROR = 1, 2, 3, 4
_LEVELS = {"alarm": _WARNING, "fault": _ERROR, "failure": _ERROR}
_ORIGIN = {"x": 0.0, "y": 0.0, "z": 0.0}


class _Pose(NamedTuple):
    channel: str
    field: str
    valid_if: str | None = None


_POSES = {
    "estimate": _Pose("/state", "quat", "attitude_known"),
    "reference": _Pose("/state", "reference_quat", "guided"),
    "truth": _Pose("/truth", "quat"),
}
"""By the name of the frame, whose parent is `lab`."""


class Views:
    """A channel is declared with its first message."""

    def __init__(self, file: McapFile) -> None:
        self._file, self._encode = file, msgspec.json.Encoder().encode
        self._ids: dict[str, int] = {}
        self._last_slot = dict.fromkeys(_POSES, -1.0)
        self._drawn = False

    def write(self, channels: Mapping[str, Columns], events: Sequence[Event]) -> None:
        self._add("log", "Log", [_log_line(event) for event in events])
        for frame, pose in _POSES.items():
            if pose.field in channels.get(pose.channel, ()):
                self._add(frame, "FrameTransform", self._transforms(frame, channels[pose.channel]))
        if not self._drawn and "estimate" in self._ids:
            self._drawn = True
            self._add("platform", "SceneUpdate", [_platform()])

    def write_picture(self, t_s: float, camera: str, jpeg: bytes) -> None:
        picture = _stamped(t_s) | {"frame_id": camera, "data": jpeg, "format": "jpeg"}
        self._add(f"camera/{camera}", "CompressedImage", [picture])

    def _transforms(self, frame: str, columns: Columns) -> list[_Message]:
        _, field, valid_if = _POSES[frame]
        t_s, quats = columns["t_s"], columns[field]
        slots = np.floor(t_s / _POSE_EVERY_S + 1e-6)
        rows = np.flatnonzero(slots > np.concatenate([[self._last_slot[frame]], slots[:-1]]))
        self._last_slot[frame] = slots[-1]
        rows = rows[np.isfinite(quats[rows]).all(axis=1) & (columns[valid_if][rows] if valid_if else True)]
        place = {"parent_frame_id": "lab", "child_frame_id": frame, "translation": _ORIGIN}
        return [
            {**_stamped(at_s), **place, "rotation": {"x": x, "y": y, "z": z, "w": w}}
            for at_s, (x, y, z, w) in zip(t_s[rows].tolist(), quats[rows].tolist(), strict=True)
        ]

    def _add(self, name: str, schema_name: str, messages: list[_Message]) -> None:
        if not messages:
            return
        if name not in self._ids:
            title = f"foxglove.{schema_name}"
            schema = self._encode({"title": title} | schemas.of_example(messages[0]))
            self._ids[name] = self._file.add_channel(f"/view/{name}", title, schema)
        times_ns = np.array([round(message["t_s"] * 1e9) for message in messages])
        self._file.add_messages(self._ids[name], times_ns, list(map(self._encode, messages)))


def _stamped(t_s: float) -> _Message:
    sec, nsec = divmod(round(t_s * 1e9), 10**9)
    return {"t_s": t_s, "timestamp": {"sec": sec, "nsec": nsec}}


def _log_line(event: Event) -> _Message:
    level, detail = _LEVELS.get(event.kind, _INFO), event.text
    if event.kind == "answer":
        status = event.data.get("status")
        level = _WARNING if status in ("rejected", "failed") else _DEBUG
        detail = f"{status}: {detail}" if detail else str(status)
    elif event.kind == "command" and event.data.get("arguments"):
        detail = msgspec.json.encode(event.data["arguments"]).decode()
    text = f"{event.name}: {detail}" if detail else event.name
    line = {"level": level, "message": text, "name": event.kind, "file": "", "line": 0}
    return _stamped(max(0.0, float(event.t_s))) | line


def _platform() -> _Message:
    """A deck with an arrow along its x. A rig does not say how large it is."""
    pose = {"position": _ORIGIN, "orientation": _ORIGIN | {"w": 1.0}}
    deck = {"pose": pose, "size": {"x": 1.0, "y": 1.0, "z": 0.04}, "bottom_scale": 1.0, "top_scale": 1.0}
    arrow = {"pose": pose, "shaft_length": 0.6, "shaft_diameter": 0.06}
    arrow |= {"head_length": 0.15, "head_diameter": 0.12}
    zero = _stamped(0.0)["timestamp"]
    # A lifetime of zero is for ever.
    entity = {
        "timestamp": zero,
        "lifetime": zero,
        "id": "platform",
        "frame_id": "estimate",
        "frame_locked": True,
    }
    entity |= {
        "cylinders": [deck | {"color": {"r": 0.55, "g": 0.6, "b": 0.65, "a": 1.0}}],
        "arrows": [arrow | {"color": {"r": 0.85, "g": 0.2, "b": 0.2, "a": 1.0}}],
    }
    entity |= {kind: [] for kind in ("metadata", "cubes", "spheres", "lines", "triangles", "texts", "models")}
    return {"t_s": 0.0, "deletions": [], "entities": [entity]}
