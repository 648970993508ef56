"""Reads text and TOML files as people really save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from drivers.errors import InputError

MAX_TOML_BYTES = 1 << 20


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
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
    try:
        # Text pasted from a web page or word processor brings no-break spaces along.
        return tomllib.loads(text.replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        hint = "; it has curly quotes, where TOML needs straight ones" if "“" in text or "”" in text else ""
        raise InputError(f"{path}: is not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None


def find_file(folder: Path, name: str) -> Path:
    """`name` within `folder`, forgiving the backslashes and letter case of a file written on Windows."""
    path = folder / Path(name.replace("\\", "/")).expanduser()
    if not path.exists() and path.parent.is_dir():
        matches = [other for other in path.parent.iterdir() if other.name.casefold() == path.name.casefold()]
        if len(matches) == 1:
            return matches[0]
    return path
