"""Notes on places in a camera's picture. They travel in the JPEG's comment, so they always belong to it."""

from collections.abc import Sequence
from typing import TypeAlias

import msgspec

Note: TypeAlias = tuple[int, int, str]
"""A pixel of the camera's frame, and what is said of it."""

_START, _COMMENT = b"\xff\xd8", b"\xff\xfe"


def with_notes(jpeg: bytes, notes: Sequence[Note]) -> bytes:
    text = msgspec.json.encode(notes)
    return _START + _COMMENT + (len(text) + 2).to_bytes(2, "big") + text + jpeg.removeprefix(_START)


def notes_of(jpeg: bytes) -> list[Note]:
    try:
        return msgspec.json.decode(jpeg[6 : 4 + int.from_bytes(jpeg[4:6], "big")], type=list[Note])
    except ValueError:
        return []
