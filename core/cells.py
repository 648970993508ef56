"""The cells of a CSV file, and the numbers in them. A million rows take a second or two."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from itertools import compress, count

import numpy as np

from airbearing.core.vector import Array

Row = tuple[str, ...]

_BLANKS = " \t\xa0\u200b\ufeff\x1a"
_GROUPERS = " \xa0\u202f\u2009'’"
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_GROUPERS}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?") for mark in ".,"}
_UNGROUPED = {mark: str.maketrans(mark, ".", _GROUPERS + other) for mark, other in (".,", ",.")}


def rows_in(lines: Sequence[str], delimiter: str, first_line: int = 1) -> tuple[list[int], list[Row]]:
    """The rows that hold anything, and before them their line numbers. Raises ValueError."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    whole, above = "".join(lines), first_line - 1
    numbers: Iterable[int] = count(first_line)
    try:
        if '"' in whole:  # A row may then take several lines.
            numbered = [(above + reader.line_num, tuple(row)) for row in reader]
            numbers, rows = [line for line, _ in numbered], [row for _, row in numbered]
        else:
            rows = list(map(tuple, reader))
    except csv.Error as error:
        raise ValueError(f"line {above + reader.line_num}: {error}") from None
    if any(blank in whole for blank in _BLANKS.replace(delimiter, "") + '"'):
        rows = [tuple([cell.strip(_BLANKS) for cell in row]) for row in rows]
    filled = list(map(any, rows))
    return list(compress(numbers, filled)), list(compress(rows, filled))


def is_number(cell: str, marks: str = ".,") -> bool:
    cell = cell.replace("−", "-")
    return any(_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell) for mark in marks)


def decimal_mark(columns: Iterable[Sequence[str]], lines: Sequence[int], delimiter: str) -> str:
    """By the first number that reads in one way only. 1,234 alone could be either. Raises ValueError."""
    usual, other = ",." if delimiter == ";" else ".,"
    doubtful = None
    for cells in columns:
        for line, cell in zip(lines, cells, strict=True):
            if "." in cell or "," in cell:
                point, comma = is_number(cell, "."), is_number(cell, ",")
                if point != comma:
                    return "." if point else ","
                if point and other in cell:
                    doubtful = doubtful or f"line {line}: '{cell}'"
    if doubtful:
        raise ValueError(
            f"{doubtful} may have a decimal mark or a thousands separator; write a fourth decimal"
        )
    return usual


def numbers_in(cells: Sequence[str], mark: str) -> Array:
    """NaN where a cell holds none."""
    whole = "\0".join(cells)
    if "−" in whole:
        return numbers_in(whole.replace("−", "-").split("\0"), mark)
    # Python would read 1_000, and a point where the mark is a comma.
    if "_" not in whole and (mark == "." or "." not in whole):
        try:
            texts = cells if mark == "." else whole.replace(mark, ".").split("\0")
            return np.array([text or "nan" for text in texts] if "" in texts else texts, float)[: len(cells)]
        except ValueError:
            pass
    plain, grouped, ungrouped = _PLAIN[mark].fullmatch, _GROUPED[mark].fullmatch, _UNGROUPED[mark]
    return np.array([float(c.translate(ungrouped)) if plain(c) or grouped(c) else math.nan for c in cells])
