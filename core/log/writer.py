"""Writes a run's log: MCAP, with a JSON message per channel and tick, and a JSON schema per channel."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from airbearing.core.channels import Channel, Columns, Event
from airbearing.core.log import schemas
from airbearing.core.log.foxglove import Views
from airbearing.core.log.mcap_file import McapFile
from airbearing.core.log.reader import EVENTS, HEADER, Header
from airbearing.core.version import VERSION


class LogWriter:
    def __init__(self, path: Path, header: Header) -> None:
        self._file, self._encoder = McapFile(path, f"airbearing {VERSION}"), msgspec.json.Encoder()
        encode, fields = self._encoder.encode, msgspec.structs.asdict(header).items()
        self._file.add_metadata(
            HEADER, {k: v if isinstance(v, str) else encode(v).decode() for k, v in fields}
        )
        described = {c.name: schemas.of_channel(c) for c in header.channels} | {EVENTS: schemas.of_events()}
        self._ids = {
            name: self._file.add_channel(name, name.strip("/"), encode(schema))
            for name, schema in described.items()
        }
        self._views = Views(self._file)
        self._rows = {c.name: _row_type(c) for c in header.channels}
        self._sparse = {channel.name for channel in header.channels if channel.sparse}
        self._last: dict[str, Any] = {}
        self.flush()

    def write(self, channels: Mapping[str, Columns], events: Sequence[Event]) -> None:
        self._add(EVENTS, np.array([max(0.0, event.t_s) for event in events]), events)
        self._views.write(channels, events)
        # A tick is whole once its state is in the file, so the state goes last.
        for name in sorted(channels, key=lambda name: name == "/state"):
            columns = self._changed(name, channels[name]) if name in self._sparse else channels[name]
            self._add(name, columns["t_s"], map(self._rows[name], *(c.tolist() for c in columns.values())))

    def write_pictures(self, pictures: Sequence[Event]) -> None:
        for picture in pictures:
            self._views.write_picture(picture.t_s, picture.name, picture.data["jpeg"])

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _add(self, name: str, t_s: Any, rows: Iterable[object]) -> None:
        messages = list(map(self._encoder.encode, rows))
        self._file.add_messages(self._ids[name], np.rint(t_s * 1e9).astype(np.int64), messages)

    def _changed(self, name: str, columns: Columns) -> Columns:
        count = len(columns["t_s"])
        parts = [
            np.ascontiguousarray(c).reshape(count, -1).view(np.uint8)
            for k, c in columns.items()
            if k != "t_s"
        ]
        rows = np.hstack(parts)
        changed = np.ones(count, bool)
        changed[1:] = (rows[1:] != rows[:-1]).any(axis=1)
        changed[0] = name not in self._last or (rows[0] != self._last[name]).any()
        self._last[name] = rows[-1].copy()
        return columns if changed.all() else {key: column[changed] for key, column in columns.items()}


def _row_type(channel: Channel) -> Any:
    names = ["t_s", *(column.name for column in channel.columns)]
    return msgspec.defstruct(
        "Row",
        [f"f{i}" for i in range(len(names))],
        rename={f"f{i}": n for i, n in enumerate(names)},
        gc=False,
    )
