"""Keeps users' text from acting on a terminal or a spreadsheet."""

import re

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NOT_PRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def inert_lines(text: str) -> str:
    """With no control codes but tabs and newlines."""
    return _CONTROL.sub("\ufffd", text)


def inert_line(text: str) -> str:
    """One line that cannot act on a terminal."""
    return _NOT_PRINTABLE.sub("\ufffd", text.replace("\n", " "))


def storable(path_text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which no log, page or message can."""
    return path_text.encode(errors="surrogateescape").decode(errors="replace")


def inert_cell(text: str) -> str:
    """With a quote before it, if a spreadsheet would take it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text
