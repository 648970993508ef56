"""Writes a run's log: MCAP, with a JSON message per channel and tick, and a JSON schema per channel."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from mcap.writer import CompressionType, Writer

from drivers.channels import Channel, Column, Columns, Event
from drivers.commands import schema_of
from drivers.version import VERSION
from flight.telemetry.log import EVENTS, HEADER, Header

_CHUNK_BYTES = 1 << 20
_JSON_TYPES: dict[str, Any] = {"f": ["number", "null"], "i": "integer", "b": "boolean"}


class LogWriter:
    """Chunks are not compressed, so that a file that is cut off can be read up to the cut."""

    def __init__(self, path: Path, header: Header) -> None:
        self._file = path.open("xb")
        self._writer = Writer(self._file, chunk_size=_CHUNK_BYTES, compression=CompressionType.NONE)
        self._encoder = msgspec.json.Encoder()
        self._writer.start(library=f"airbearing {VERSION}")
        fields = msgspec.structs.asdict(header).items()
        self._writer.add_metadata(HEADER, {k: v if isinstance(v, str) else self._text(v) for k, v in fields})
        self._ids = {c.name: self._register(c.name, _schema(c)) for c in header.channels}
        self._ids[EVENTS] = self._register(EVENTS, schema_of(Event))  # type: ignore[arg-type]
        self._rows = {c.name: _row_type(c) for c in header.channels}
        self._sparse = {channel.name for channel in header.channels if channel.sparse}
        self._last: dict[str, Any] = {}
        self.flush()

    def write(self, channels: Mapping[str, Columns], events: Iterable[Event]) -> None:
        for event in events:
            t_ns = max(0, round(event.t_s * 1e9))
            self._writer.add_message(self._ids[EVENTS], t_ns, self._encoder.encode(event), t_ns)
        # A tick is whole once its state is in the file, so the state goes last.
        for name in sorted(channels, key=lambda name: name == "/state"):
            columns = self._changed(name, channels[name]) if name in self._sparse else channels[name]
            rows = map(self._rows[name], *(column.tolist() for column in columns.values()))
            messages = self._encoder.encode_lines(rows).split(b"\n")[:-1]
            add, channel_id = self._writer.add_message, self._ids[name]
            for t_ns, data in zip(np.rint(columns["t_s"] * 1e9).astype(int).tolist(), messages, strict=True):
                add(channel_id, t_ns, data, t_ns)

    def flush(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        self._file.flush()

    def close(self) -> None:
        with self._file:
            self._writer.finish()  # type: ignore[no-untyped-call]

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

    def _register(self, name: str, schema: dict[str, Any]) -> int:
        schema_id = self._writer.register_schema(name.strip("/"), "jsonschema", self._encoder.encode(schema))
        return self._writer.register_channel(name, "json", schema_id)

    def _text(self, value: Any) -> str:
        return self._encoder.encode(value).decode()


def _row_type(channel: Channel) -> Any:
    names = ["t_s", *(column.name for column in channel.columns)]
    return msgspec.defstruct(
        "Row",
        [f"f{i}" for i in range(len(names))],
        rename={f"f{i}": n for i, n in enumerate(names)},
        gc=False,
    )


def _schema(channel: Channel) -> dict[str, Any]:
    def of(column: Column) -> dict[str, Any]:
        schema: dict[str, Any] = {"type": _JSON_TYPES[np.dtype(column.type).kind]}
        if column.labels:
            schema["description"] = ", ".join(f"{value} {label}" for value, label in enumerate(column.labels))
        for _ in range(len(column.shape) + (channel.devices is not None)):
            schema = {"type": "array", "items": schema}
        return schema

    properties = {"t_s": {"type": "number"}} | {column.name: of(column) for column in channel.columns}
    described = {"description": f"One entry each for {', '.join(channel.devices)}"} if channel.devices else {}
    return {"type": "object", "properties": properties} | described
