"""A recorded CSV file as columns of text, whatever stands above its rows."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, time
from itertools import zip_longest
from pathlib import Path

import numpy as np

from airbearing.core.cells import Row, decimal_mark, numbers_in, rows_in
from airbearing.core.errors import InputError
from airbearing.core.files import read_text
from airbearing.core.vector import Array

MAX_BYTES = 256 << 20
_DELIMITERS = "\t;|, "
_SAMPLED_LINES = 200
_NUMBER = re.compile(r"[-+−]?[.,]?\d|[-+]?nan$", re.IGNORECASE)
_MISSING = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Cells:
    path: Path
    titles: list[str]
    """`column 3` where the third has no title, or shares it with another."""
    headings: list[str]
    """All that stands above each column, such as its unit."""
    columns: list[tuple[str, ...]]
    lines: list[int]
    delimiter: str

    def numbers(self, indices: list[int]) -> list[Array]:
        """NaN where a cell is empty. The columns share one decimal mark."""
        try:
            mark = decimal_mark((self.columns[index] for index in indices), self.lines, self.delimiter)
        except ValueError as error:
            raise InputError(f"{self.path}: {error}") from None
        return [self._numbers(index, mark) for index in indices]

    def _numbers(self, index: int, mark: str) -> Array:
        cells = self.columns[index]
        values = numbers_in(cells, mark)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if cells[row].lower() not in (*_MISSING, *_TRUTHS):
                raise self.error(index, row, f"it needs a number, with '{mark}' for decimals")
            values[row] = _TRUTHS.get(cells[row].lower(), np.nan)
        return values

    def seconds(self, index: int, pattern: str | None) -> Array:
        """A column of dates or times of day, from the first of them."""
        moments = {}
        for row, cell in enumerate(self.columns[index]):
            try:
                if cell.lower() not in _MISSING:
                    moments[row] = _moment(cell, pattern)
            except ValueError:
                needs = f"'{pattern}'" if pattern else "2025-03-31 14:05:09.123, or else a format in the map"
                raise self.error(index, row, f"it needs a date or time like {needs}") from None
        seconds, first = np.full(len(self.lines), np.nan), next(iter(moments.values()), None)
        if first is not None:
            seconds[list(moments)] = [(moment - first).total_seconds() for moment in moments.values()]
        return seconds

    def error(self, index: int, row: int, reason: str) -> InputError:
        found = f"{self.titles[index]} is '{self.columns[index][row]:.40}'"
        return InputError(f"{self.path}: line {self.lines[row]}: {found}; {reason}")


def _moment(cell: str, pattern: str | None) -> datetime:
    if pattern:
        moment = datetime.strptime(cell, pattern)
    elif re.match(r"\d\d?:", cell):
        moment = datetime.combine(datetime.min, time.fromisoformat(cell if cell[2] == ":" else f"0{cell}"))
    else:
        moment = datetime.fromisoformat(cell.replace("/", "-"))
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def read_cells(path: Path) -> Cells:
    text = read_text(path, MAX_BYTES)
    delimiter = _delimiter(text)
    try:
        rows = list(zip(*rows_in(io.StringIO(text).readlines(), delimiter), strict=True))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    first = _first_of_data([cells for _, cells in rows])
    if first is None:
        raise InputError(f"{path}: has no rows of numbers")
    above = [cells for _, cells in rows[:first]]
    data = [
        (n, cells) for n, cells in rows[first:] if not cells[0].startswith(("# ", "%")) and cells not in above
    ]
    data = [(line, cells) for line, cells in data if any(map(_NUMBER.match, cells))]
    if len(data) > 2 and not text.endswith("\n") and len(data[-1][1]) < min(len(c) for _, c in data[-9:-1]):
        data.pop()  # The logger was stopped in the middle of it, perhaps within a number.
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    above = [_uncommented(cells) for cells in above if 2 * len(cells) > width][-6:]
    titles = max(above, key=lambda cells: len(set(cells) - {""}), default=())
    width = max(width, len(titles))
    for line, cells in data:
        if len(cells) > width and any(cells[width:]):
            raise InputError(f"{path}: line {line} has {len(cells)} values under {width} titles")
    columns = list(zip_longest(*(cells for _, cells in data), fillvalue=""))[:width]
    columns += [("",) * len(data)] * (width - len(columns))
    headings = [" ".join(cells[at] for cells in above if at < len(cells)).strip() for at in range(width)]
    titles += ("",) * (width - len(titles))
    names = [t if t and titles.count(t) == 1 else f"column {at + 1}" for at, t in enumerate(titles)]
    return Cells(path, names, headings, columns, [line for line, _ in data], delimiter)


def _delimiter(text: str) -> str:
    """By the file's last lines, which are rows whatever its first ones are."""
    lines = [
        line.strip(" ") for line in text[-200_000:].split("\n")[-_SAMPLED_LINES:] if re.search(r"\d", line)
    ]
    return next((mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)), ",")


def _first_of_data(rows: list[Row]) -> int | None:
    def numbers(cells: Row) -> int:
        return sum(bool(_NUMBER.match(cell)) for cell in cells)

    def words(cells: Row) -> int:
        return sum(cell.lower() not in _MISSING for cell in cells) - numbers(cells)

    def under_titles(at: int) -> bool:
        return at > 0 and len(rows[at - 1]) == len(rows[at]) == len(usual[0]) and not numbers(rows[at - 1])

    usual = [cells for cells in rows[len(rows) // 2 :][:_SAMPLED_LINES] if numbers(cells) > 1]
    if not usual:
        return None
    most_words, fewest_numbers = max(map(words, usual)), min(map(numbers, usual))
    return next(
        at
        for at, cells in enumerate(rows)
        if numbers(cells) > words(cells) + 1
        or (numbers(cells) >= fewest_numbers and words(cells) <= most_words)
        or (numbers(cells) > words(cells) and under_titles(at))
        or (_NUMBER.match(cells[0]) and not words(cells) and len(cells) == len(usual[0]))
    )


def _uncommented(cells: Row) -> Row:
    first = cells[0].lstrip("#% ")
    return (first, *cells[1:]) if first or not cells[0] else cells[1:]
