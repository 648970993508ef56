"""Fixed-layout numpy records: the memory that Python, kernels and the log share."""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any
"""One record. A kernel reads `record.field`; plain Python reads `record["field"]`."""
Records: TypeAlias = Any
"""An array of records, as a rule one per device."""
Layout: TypeAlias = np.dtype[np.void]
Field: TypeAlias = type | int | tuple[int, ...]

WORD = 8


def layout(**fields: Field) -> Layout:
    """A record's layout. A field is `float`, `int`, `bool`, or the length or shape of an array of floats.

    Every field starts on a word, so a buffer of records can also be read as an array of words.
    """
    formats, offsets, size = [], [], 0
    for field in fields.values():
        formats.append(np.dtype(field) if isinstance(field, type) else np.dtype((float, field)))
        offsets.append(size)
        size += -(-formats[-1].itemsize // WORD) * WORD
    spec = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size, "aligned": True}
    return np.dtype(spec)  # type: ignore[call-overload, no-any-return]


def new_record(kind: Layout, **values: object) -> Record:
    record = np.zeros(1, kind)[0]
    for name, value in values.items():
        record[name] = value
    return record


def records_from(kind: Layout, sources: Any) -> Records:
    """A record per source, each field filled from the source's attribute of that name if it has one."""
    records = np.zeros(len(sources), kind)
    for record, source in zip(records, sources, strict=True):
        for name in kind.names or ():
            if getattr(source, name, None) is not None:
                record[name] = getattr(source, name)
    return records


def cell(record: Record, name: str) -> Any:
    """A scalar field as `cell[0]`, several times quicker from plain Python than `record[name]`."""
    return memoryview(view(record, name).reshape(1))


def view(record: Record, name: str) -> Any:
    """A field as an array that shares the record's memory."""
    return np.asarray(record)[name]
