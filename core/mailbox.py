"""The newest message from one process to others, in memory that they share. Neither side ever waits."""

import mmap
import struct
import zlib

_HEADER = struct.Struct("<QII")


class Mailbox:
    """Make it before forking. One process puts; each of the others sees a message at most once."""

    def __init__(self, capacity_bytes: int) -> None:
        self._memory = mmap.mmap(-1, _HEADER.size + capacity_bytes)
        self._sent = self._seen = 0

    def put(self, message: bytes) -> None:
        self._sent += 1
        self._memory[_HEADER.size : _HEADER.size + len(message)] = message
        _HEADER.pack_into(self._memory, 0, self._sent, len(message), zlib.crc32(message))

    def take(self) -> bytes | None:
        """None if there is nothing new, or if the next message is just being written."""
        number, length, checksum = _HEADER.unpack_from(self._memory)
        if number == self._seen:
            return None
        message = self._memory[_HEADER.size : _HEADER.size + length]
        if not message or zlib.crc32(message) != checksum:
            return None
        self._seen = number
        return message
