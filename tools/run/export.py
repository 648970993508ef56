"""A log's channels as CSV, NPZ or MAT."""

import csv
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from airbearing.core.channels import Columns
from airbearing.core.flat import headings
from airbearing.core.log.reader import EVENTS, Log
from airbearing.core.text import inert_cell

_EVENT_COLUMNS = ("t_s", "kind", "name", "text", "data")


def file_stem(channel: str) -> str:
    return channel.strip("/").replace("/", "_")


def write_csv_files(log: Log, paths: dict[str, Path]) -> None:
    """A file per channel, and a column per number."""
    with ExitStack() as stack:
        writers = {
            name: csv.writer(stack.enter_context(path.open("w", newline="", encoding="utf-8")))
            for name, path in paths.items()
        }
        if events := writers.pop(EVENTS, None):
            events.writerow(_EVENT_COLUMNS)
            events.writerows((t_s, *map(inert_cell, texts)) for t_s, *texts in _event_rows(log))
        for name, writer in writers.items():
            writer.writerow(["t_s", *map(inert_cell, headings(log.channels[name]))])
        for block in log.blocks(writers):
            for name, columns in block.items():
                writers[name].writerows(zip(columns["t_s"].tolist(), *_flat(columns), strict=True))


def write_wide_csv(log: Log, names: Sequence[str], path: Path) -> None:
    """All channels side by side. Between its messages a channel repeats its last values."""
    channels = {name: columns for name, columns in log.read(names).items() if len(columns["t_s"])}
    t_s = np.unique(np.concatenate([[], *(columns["t_s"] for columns in channels.values())]))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(
            [
                "t_s",
                *(inert_cell(f"{file_stem(n)}.{h}") for n in channels for h in headings(log.channels[n])),
            ]
        )
        for times in np.array_split(t_s, 1 + len(t_s) // 5000):
            cells = [times.tolist()]
            for columns in channels.values():
                rows = np.searchsorted(columns["t_s"], times, side="right") - 1
                blank = int((rows < 0).sum())
                cells += [
                    [""] * blank + own for own in _flat({k: c[rows[blank:]] for k, c in columns.items()})
                ]
            writer.writerows(zip(*cells, strict=True))


def write_arrays(log: Log, names: Sequence[str], path: Path, matlab: bool) -> None:
    """One channel's fields stand alone. With more, MAT has a struct each and NPZ has `channel.field`."""
    channels: dict[str, Any] = log.read(name for name in names if name != EVENTS)
    if EVENTS in names:
        rows = list(_event_rows(log))
        channels[EVENTS] = {
            name: np.array([row[at] for row in rows]) for at, name in enumerate(_EVENT_COLUMNS)
        }
    nested = {file_stem(name): columns for name, columns in channels.items()}
    alone = channels[names[0]] if len(names) == 1 else None
    # Given a path, both writers would add a suffix of their own to it.
    with path.open("wb") as file:
        if matlab:
            from scipy.io import savemat

            savemat(file, alone or nested, long_field_names=True, oned_as="column")  # type: ignore[arg-type]
        else:
            flat = {f"{name}.{field}": nested[name][field] for name in nested for field in nested[name]}
            np.savez(file, **(alone or flat))


def _event_rows(log: Log) -> Iterator[tuple[Any, ...]]:
    return ((e.t_s, e.kind, e.name, e.text, json.dumps(e.data, ensure_ascii=False)) for e in log.events)


def _flat(columns: Columns) -> list[list[Any]]:
    arrays = (c.astype(int) if c.dtype == bool else c for name, c in columns.items() if name != "t_s")
    return [
        own
        for array in arrays
        for own in array.reshape(len(array), np.prod(array.shape[1:], dtype=int)).T.tolist()
    ]
