"""Reads columns of numbers from a CSV file, as people and their spreadsheets really save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from airbearing.core.errors import InputError, suggestion
from airbearing.core.files import read_text
from airbearing.core.vector import Array

MAX_CSV_BYTES = 64 << 20
_HEADER_WITHIN_LINES = 200
_DELIMITERS = ",;\t| "
_ERROR_CELL = re.compile(r"#[A-Z#][A-Z#/0]*[!?]?")
"""Such as #DIV/0!, which must not pass for a comment."""
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in ".,"}
_UNGROUPED = {mark: str.maketrans(mark, ".", f" '’{other}") for mark, other in (".,", ",.")}


class Sheet(NamedTuple):
    columns: dict[str, Array]
    lines: list[int]
    """Where in the file each row stands."""


def read_sheet(path: Path, known: Collection[str]) -> Sheet:
    """Titles such as `Yaw (deg)` are read as `yaw_deg`. Untitled columns and remarks are left out."""
    lines = read_text(path, MAX_CSV_BYTES).split("\n")
    try:
        start, delimiter = _find_header(lines, known)
        (_, titles), *rows = _rows(lines, start, delimiter)
        rows = [(line, cells) for line, cells in rows if cells != titles]
        for line, cells in rows:
            if len(cells) > len(titles):
                hint = "; with decimal commas, separate the columns by semicolons" * (delimiter == ",")
                raise ValueError(f"line {line} has {len(cells)} values under {len(titles)} titles{hint}")
            cells += [""] * (len(titles) - len(cells))
        numbers = [line for line, _ in rows]
        texts = _named(titles, [cells for _, cells in rows], known)
        mark = decimal_mark(texts, numbers, delimiter)
        return Sheet({name: _numbers(name, cells, numbers, mark) for name, cells in texts.items()}, numbers)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _name(title: str) -> str:
    text = title.lower().replace("°", " deg ").replace("^", "")
    text = re.sub(r"[μµ]", "u", text)
    text = re.sub(r"degrees?", "deg", re.sub(r"radians?", "rad", re.sub(r"\bsec(onds?)?", "s", text)))
    return "_".join(re.findall(r"[^\W_]+", text))


def _rows(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, from the header on, with their line numbers."""
    header = lines[start].lstrip("#% ")
    reader = csv.reader([header, *lines[start + 1 :]], delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [unicodedata.normalize("NFKC", cell).strip(" \t\u200b\ufeff\x1a") for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and (not cells[0].startswith(("#", "%")) or (cells[1:] and _ERROR_CELL.fullmatch(cells[0]))):
            yield start + reader.line_num, cells


def _find_header(lines: list[str], known: Collection[str]) -> tuple[int, str]:
    """The line with the most known titles, and what separates them."""

    def known_titles(place: tuple[int, str]) -> int:
        rows = _rows([lines[place[0]][:10_000]], 0, place[1])
        return len({_name(title) for _, titles in rows for title in titles} & set(known))

    places = ((at, mark) for at in range(min(len(lines), _HEADER_WITHIN_LINES)) for mark in _DELIMITERS)
    best = max(places, key=known_titles)
    if not known_titles(best):
        raise ValueError(f"has no line of column titles that name their units, such as {next(iter(known))}")
    return best


def _named(titles: list[str], rows: list[list[str]], known: Collection[str]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for index, title in enumerate(titles):
        name, cells = _name(title), [row[index].replace("−", "-") for row in rows]
        if name in columns:
            raise ValueError(f"has two columns '{title}'")
        if name in known:
            columns[name] = cells
        elif name and any(cells) and all(_reads(cell, ".") or _reads(cell, ",") for cell in cells if cell):
            raise ValueError(
                f"the column '{title}' is not known, or lacks its unit; {suggestion(name, known)}"
            )
    return columns


def _reads(cell: str, mark: str) -> bool:
    return bool(_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def decimal_mark(columns: dict[str, list[str]], lines: list[int], delimiter: str) -> str:
    """By the first number that reads in one way only. 1,234 alone could be either."""
    doubtful = None
    for cells in columns.values():
        for line, cell in zip(lines, cells, strict=True):
            point, comma = _reads(cell, "."), _reads(cell, ",")
            if point != comma:
                return "." if point else ","
            if point and (("," in cell and delimiter != ";") or ("." in cell and delimiter == ";")):
                doubtful = doubtful or f"line {line}: '{cell}'"
    if doubtful:
        raise ValueError(
            f"{doubtful} may have a decimal mark or a thousands separator; write a fourth decimal"
        )
    return "," if delimiter == ";" else "."


def number_in(cell: str, mark: str) -> float:
    """NaN if it holds none."""
    return float(cell.translate(_UNGROUPED[mark])) if _reads(cell, mark) else math.nan


def _numbers(name: str, cells: list[str], lines: list[int], mark: str) -> Array:
    values = np.array([number_in(cell, mark) for cell in cells])
    for index in np.flatnonzero(~np.isfinite(values)):
        found = f"is '{cells[index]:.40}'" if cells[index] else "is empty"
        raise ValueError(
            f"line {lines[index]}: {name} {found}; it needs a number, with '{mark}' for decimals"
        )
    return values
