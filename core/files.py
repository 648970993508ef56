"""Reads text and TOML files as people really save them."""

import codecs
import gzip
import os
import re
import tomllib
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from airbearing.core.errors import InputError

MAX_TOML_BYTES = 1 << 20
_TOML_SLIPS = {
    r"^```": "remove the lines of ``` that came with it",
    r"= *[+-]?\d+,\d": "it has a decimal comma, where TOML needs a point",
    r'"[^"]*[^\x00-\x7f]{2}\\': "save it as UTF-8, and write paths with forward slashes",
    r'"[^"]*\\': "write a Windows path with forward slashes, or in single quotes",
    r"[“”‘’]": "it has curly quotes, where TOML needs straight ones",
}
"""What a line that is not TOML may show, and what to do about it."""


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes / 2**20:g} MiB")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file, or is cut off in the middle of a character")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no byte-order mark, UTF-16 shows as a zero beside each ASCII character.
    if data[1::2].count(0) > len(data) / 4:
        return "utf-16-le"
    return "utf-16-be" if data[::2].count(0) > len(data) / 4 else "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    try:
        # Text pasted from a web page or word processor brings no-break spaces along.
        return tomllib.loads(text.replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1][:1000]
        hint = next((f"; {cause}" for sign, cause in _TOML_SLIPS.items() if re.search(sign, line)), "")
        raise InputError(f"{path}: is not valid TOML: {error}{hint}") from None
    except ValueError:
        raise InputError(f"{path}: has a number of thousands of digits") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None


def find_file(folder: Path, name: str) -> Path:
    """`name` within `folder`, forgiving Windows' backslashes and letter case, and macOS's form of accents."""
    # Unlike Path's, this leaves a ~ alone that names no user.
    return _as_stored(folder / os.path.expanduser(name.replace("\\", "/")))  # noqa: PTH111


def _as_stored(path: Path) -> Path:
    if path.exists() or path == path.parent or not (parent := _as_stored(path.parent)).is_dir():
        return path
    matches = [other for other in parent.iterdir() if _folded(other.name) == _folded(path.name)]
    return matches[0] if len(matches) == 1 else parent / path.name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def relinked(value: object, copies: dict[str, str]) -> Any:
    """A document in which the user's files, such as a law's, are those kept in the run's folder."""
    if isinstance(value, dict):
        return {key: relinked(item, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [relinked(item, copies) for item in value]
    if isinstance(value, str):
        file, colon, name = value.rpartition(":")
        return copies[file] + colon + name if file in copies else copies.get(value, value)
    return value
