"""Finding frames in a byte stream that arrives in pieces and may be damaged anywhere."""

import re
from typing import Any, ClassVar, NamedTuple

Fields = dict[str, Any]

INVALID = 0
UNFINISHED = -1


class Frame(NamedTuple):
    offset: int
    """Where it starts, in bytes from the beginning of the stream."""
    data: bytes


class FrameParser:
    """Tries every possible start in turn, so that a damaged frame costs no other.

    It holds back at most one frame's worth of bytes. What it finds does not depend on how the stream is cut.
    """

    START: ClassVar[re.Pattern[bytes]]
    """Matches the first byte of a frame."""
    OVERLAP: ClassVar[int] = 0
    """1 where a frame that lost a byte can pass its check by taking the first byte of the next."""

    def __init__(self) -> None:
        self.frames = 0
        self.gaps = 0
        """Runs of bytes between frames: each is noise or at least one damaged frame."""
        self.received_bytes = 0
        self.framed_bytes = 0
        self._held = b""
        self._framed_until = 0

    @property
    def held_bytes(self) -> int:
        return len(self._held)

    def measure(self, buffer: bytes, start: int) -> int:
        """The length of the valid frame at `start`, or INVALID, or UNFINISHED if more bytes must decide."""
        raise NotImplementedError

    def feed(self, data: bytes, wait: bool = True) -> list[Frame]:
        """The frames that `data` completes.

        Without `wait`, a whole frame behind an unfinished one proves that one false. So a damaged length
        delays nothing on a live link, and hides nothing at the end of a file.
        """
        self.received_bytes += len(data)
        self._held += data
        return self._scan(wait)

    def _scan(self, wait: bool) -> list[Frame]:
        buffer = self._held
        base = self.received_bytes - len(buffer)
        found = []
        position, keep_from = 0, len(buffer)
        while match := self.START.search(buffer, position):
            start = match.start()
            length = self.measure(buffer, start)
            if length > 0:
                found.append(Frame(base + start, buffer[start : start + length]))
                self._count(base + start, length)
                position, keep_from = start + length - self.OVERLAP, len(buffer)
                continue
            if length == UNFINISHED:
                keep_from = min(keep_from, start)
                if wait:
                    break
            position = start + 1
        self._held = buffer[keep_from:]
        return found

    def _count(self, offset: int, length: int) -> None:
        self.frames += 1
        self.gaps += offset != self._framed_until
        self.framed_bytes += offset + length - max(offset, self._framed_until)
        self._framed_until = offset + length


class PatternParser(FrameParser):
    """For a lab's own protocol: a frame is whatever a regular expression matches."""

    _LONGEST_FRAME = 1024

    def __init__(self, pattern: re.Pattern[bytes]) -> None:
        super().__init__()
        self._pattern = pattern

    def _scan(self, wait: bool) -> list[Frame]:
        base, found, end = self.received_bytes - len(self._held), [], 0
        for match in self._pattern.finditer(self._held):
            found.append(Frame(base + match.start(), match[0]))
            self._count(base + match.start(), len(match[0]))
            end = match.end()
        self._held = self._held[end:][-self._LONGEST_FRAME :]
        return found
