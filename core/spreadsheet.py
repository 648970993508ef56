"""Reads named columns of numbers from a CSV file, as people and their spreadsheets really save it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from itertools import compress, filterfalse, zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from airbearing.core.cells import Row, decimal_mark, is_number, numbers_in, rows_in
from airbearing.core.errors import InputError, suggestion
from airbearing.core.files import read_text
from airbearing.core.units import split_unit
from airbearing.core.vector import Array

MAX_CSV_BYTES = 64 << 20
_HEADER_WITHIN_LINES = 200
_DELIMITERS = ",;\t| "
_ERROR_CELL = re.compile(r"#[A-Z#][A-Z#/0]*[!?]?")
"""Such as #DIV/0!, which must not pass for a comment."""
_QUANTITY = re.compile(r"[~≈]?[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)? ?(\D\S*)?")
"""A number, and perhaps one word after it."""
_UNIT_WORDS = {
    r"[°º˚]|degrees?|\bdegs\b": " deg ",
    r"radians?": "rad",
    r"\bmilli-?sec(ond)?s?\b|\bmsecs?\b": "ms",
    r"\bsec(ond)?s?": "s",
    r"\bdps\b": "deg s",
    r"[μµ]": "u",
    r"/s/s": "/s2",
    r"\^": "",
}
_NO_UNIT = ("", "1", "none", "unitless")


class Sheet(NamedTuple):
    columns: dict[str, Array]
    lines: list[int]
    """Where in the file each row stands."""
    passed_over: list[str]
    """The titles of the columns that are empty, hold remarks or count the rows."""


class _Header(NamedTuple):
    titles: list[str]
    """With the units that stand under them, if any do."""
    rows: list[Row]
    delimiter: str
    last_line: int


def read_sheet(path: Path, known: Collection[str]) -> Sheet:
    """Titles such as `Yaw (deg)` are read as `yaw_deg`. The unit may also stand under it, or in its cells."""
    lines = unicodedata.normalize("NFKC", read_text(path, MAX_CSV_BYTES).replace("º", "°")).split("\n")
    try:
        header = _find_header(lines, known)
        numbers, rows = _body(lines, header)
        texts, passed_over = _named(header.titles, rows, numbers, known)
        mark = decimal_mark(texts.values(), numbers, header.delimiter)
        columns = {name: _numbers(name, cells, numbers, mark) for name, cells in texts.items()}
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return Sheet(columns, numbers, passed_over)


def _name(title: str) -> str:
    text = title.lower()
    for words, unit in _UNIT_WORDS.items():
        text = re.sub(words, unit, text)
    return "_".join(re.findall(r"[^\W_]+", text))


def _with_unit(title: str, unit: str) -> str:
    said = not title or _name(unit) in _NO_UNIT or _name(title).endswith(f"_{_name(unit)}")
    return title if said else f"{title} {unit}"


def _trimmed(cells: Row) -> Row:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _header_at(lines: list[str], at: int, delimiter: str, known: Collection[str]) -> _Header:
    top = [line[:10_000].lstrip("#% ") for line in lines[at : at + 3]]
    # Line by line, since a quote in a line above the table need not be closed.
    split = ((at + 1 + i, rows_in([line], delimiter)[1]) for i, line in enumerate(top))
    rows = [(line, _trimmed(found[0])) for line, found in split if found]
    if not rows or rows[0][0] != at + 1:
        return _Header([], [], delimiter, at + 1)
    titles = rows[0][1]
    for line, units in rows[1:2]:
        whole = [_with_unit(*pair) for pair in zip_longest(titles, units[: len(titles)], fillvalue="")]
        given = [
            (title, unit) for title, unit in zip(whole, units, strict=False) if _name(unit) not in _NO_UNIT
        ]
        if any(_name(title) in known for title, _ in given) and not any(is_number(unit) for _, unit in given):
            return _Header(whole, [titles, units], delimiter, line)
    return _Header(list(titles), [titles], delimiter, at + 1)


def _find_header(lines: list[str], known: Collection[str]) -> _Header:
    """The line with the most known titles. One that lacks only its unit counts for half."""
    stems = {split_unit(name)[0] for name in known}

    def score(header: _Header) -> float:
        names = set(map(_name, header.titles))
        return sum(1.0 if name in known else 0.5 * (name in stems and len(names) > 1) for name in names)

    places = (at for at, line in enumerate(lines[:_HEADER_WITHIN_LINES]) if re.search("[a-zA-Z]", line))
    headers = (_header_at(lines, at, mark, known) for at in places for mark in _DELIMITERS)
    best = max(headers, key=score, default=None)
    if best is None or score(best) < 1:
        raise ValueError(f"has no line of column titles that name their units, such as {next(iter(known))}")
    return best


def _body(lines: list[str], header: _Header) -> tuple[list[int], list[Row]]:
    """Rows of the header's width, without comments, and without the header where it comes again."""
    numbers, rows = rows_in(lines[header.last_line :], header.delimiter, header.last_line + 1)
    width, kept = len(header.titles), [True] * len(rows)
    repeats = {row + ("",) * (width - len(row)) for row in header.rows}
    # Nearly all rows need no closer look, and a million must be quick.
    starts = {"#", "%", *(row[0][:1] for row in repeats)}
    for at in [at for at, cells in enumerate(rows) if len(cells) != width or cells[0][:1] in starts]:
        cells = rows[at]
        if cells[0][:1] in ("#", "%") and not (any(cells[1:]) and _ERROR_CELL.fullmatch(cells[0])):
            kept[at] = False
        elif any(cells[width:]):
            hint = "; with decimal commas, separate the columns by semicolons" * (header.delimiter == ",")
            found = len(_trimmed(cells))
            raise ValueError(f"line {numbers[at]} has {found} values under {width} titles{hint}")
        else:
            rows[at] = (cells + ("",) * width)[:width]
            kept[at] = rows[at] not in repeats
    return list(compress(numbers, kept)), list(compress(rows, kept))


def _named(
    titles: list[str], rows: list[Row], lines: list[int], known: Collection[str]
) -> tuple[dict[str, Sequence[str]], list[str]]:
    columns: dict[str, Sequence[str]] = {}
    passed_over = []
    for index, title in enumerate(titles):
        name, cells = _name(title), [row[index] for row in rows]
        unit = next((m[1] for c in cells[:1] + cells[-1:] if (m := _QUANTITY.fullmatch(c)) and m[1]), "")
        if _name(unit) not in _NO_UNIT and _name(_with_unit(title, unit)) in known:
            name, cells = _name(_with_unit(title, unit)), [c.removesuffix(unit).rstrip() for c in cells]
        if name in columns:
            raise ValueError(f"has two columns '{title}'")
        if name in known:
            columns[name] = cells
        elif title or any(cells):
            label = f"'{title}'" if title else f"number {index + 1}, which has no title,"
            if not (index == 0 and not name and _counts_rows(cells)):
                _refuse_if_data(label, name, cells, lines, known)
            passed_over.append(title or f"column {index + 1}")
    return columns, passed_over


def _counts_rows(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(numbers_in(cells, ".")) > 0).all())


def _refuse_if_data(
    label: str, name: str, cells: list[str], lines: list[int], known: Collection[str]
) -> None:
    """Remarks are mostly words. Under a title that is nearly a known one, a single number is data."""
    stem, unit = split_unit(name)
    nearly_known = unit or get_close_matches(stem, {split_unit(other)[0] for other in known}, 1, 0.8)
    counts = Counter(filter(None, cells))
    numeric = sum(count for cell, count in counts.items() if _is_quantity(cell))
    if numeric and (nearly_known or 2 * numeric > counts.total()):
        cell = next(filterfalse(is_number, counts), next(iter(counts)))
        line = lines[cells.index(cell)]
        raise ValueError(
            f"the column {label} is not known, or lacks its unit (line {line} has '{cell:.40}'); "
            f"{suggestion(name, known)}"
        )


def _is_quantity(cell: str) -> bool:
    """Such as 5 or 5°, but not 2nd."""
    found = _QUANTITY.fullmatch(cell)
    return bool(found and (not _name(found[1] or "") or split_unit(f"x_{_name(found[1])}")[1]))


def _numbers(name: str, cells: Sequence[str], lines: list[int], mark: str) -> Array:
    values = numbers_in(cells, mark)
    for index in np.flatnonzero(~np.isfinite(values))[:1].tolist():
        found = f"is '{cells[index]:.40}'" if cells[index] else "is empty"
        raise ValueError(
            f"line {lines[index]}: {name} {found}; it needs a number, with '{mark}' for decimals"
        )
    return values
