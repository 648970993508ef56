"""A serial port that never makes its caller wait."""

import os
from _thread import start_new_thread
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import serial

BITS_PER_BYTE = 10
_CHUNK_BYTES = 4096
_MAX_CHUNKS_A_READ = 4


class Port:
    """A device path or a pyserial URL. Every failure is an OSError.

    Opening, closing and a change of baud rate can each take longer than a tick, so they run in a thread
    unless `background` is off, as in lockstep.
    """

    def __init__(self, url: str, background: bool = True) -> None:
        self.url = url
        self.baud = 0
        self.low_latency = False
        self.sent_bytes = 0
        self.dropped_bytes = 0
        self._background = background
        self._serial: serial.Serial | None = None
        self._fd: int | None = None

    def open(self, baud: int) -> Future[None]:
        """Opens the port, or changes its baud rate. Until that is done, `baud` is 0 and nothing is read."""
        self.baud = 0
        return self._run(lambda: self._open(baud))

    def close(self) -> Future[None]:
        opened, self._serial, self._fd, self.baud = self._serial, None, None, 0
        return self._run(opened.close if opened else _nothing)

    def read(self) -> bytes:
        data = b""
        for _ in range(_MAX_CHUNKS_A_READ if self.baud else 0):
            if not (chunk := self._read_chunk()):
                break
            data += chunk
        return data

    def write(self, data: bytes) -> None:
        """What the port cannot take at once is dropped and counted: a late command is worse than none."""
        sent = 0
        if self._fd is not None:
            with suppress(BlockingIOError):
                sent = os.write(self._fd, data)
        elif self._serial is not None:
            sent = self._serial.write(data) or 0
        self.sent_bytes += sent
        self.dropped_bytes += len(data) - sent

    def _read_chunk(self) -> bytes:
        if self._fd is None:
            return self._serial.read(_CHUNK_BYTES) if self._serial else b""
        try:
            chunk = os.read(self._fd, _CHUNK_BYTES)
        except BlockingIOError:
            return b""
        if not chunk:
            raise OSError("the port has gone")
        return chunk

    def _open(self, baud: int) -> None:
        import serial  # It needs the system's terminal calls, which a simulation must do without.

        try:
            if self._serial is None:
                # A zero inter-byte timeout makes an idle port read differently from an unplugged one.
                self._serial = serial.serial_for_url(
                    self.url, baud, timeout=0, inter_byte_timeout=0, exclusive=True
                )
                self._tune(self._serial)
            else:
                self._serial.baudrate = baud
            self.baud = baud
        except Exception as error:  # pyserial and its URL handlers raise several kinds.
            raise OSError(_reason(error)) from None

    def _tune(self, opened: "serial.Serial") -> None:
        import serial

        # pyserial's own write waits, or spins, while the buffer is full.
        if os.name == "posix" and (type(opened) is serial.Serial or self.url.startswith("socket://")):
            self._fd = opened.fileno()
        self.low_latency = False
        with suppress(AttributeError, ValueError, NotImplementedError):
            opened.set_low_latency_mode(True)
            self.low_latency = True

    def _run(self, job: Callable[[], None]) -> Future[None]:
        future: Future[None] = Future()

        def finish() -> None:
            try:
                job()
                future.set_result(None)
            except OSError as error:
                future.set_exception(error)

        if self._background and job is not _nothing:
            start_new_thread(finish, ())  # Unlike Thread.start, it does not wait for the thread to run.
        else:
            finish()
        return future


def _nothing() -> None:
    pass


def _reason(error: Exception) -> str:
    cause = error.__context__
    if isinstance(cause, FileNotFoundError):
        return "there is no such port"
    if isinstance(cause, PermissionError):
        return "permission denied; on Linux, join the group that owns the port (dialout)"
    if isinstance(cause, BlockingIOError):
        return "another program has the port open"
    return f"cannot be opened: {error}"
