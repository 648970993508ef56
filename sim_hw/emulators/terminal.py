"""A pseudo-terminal that a driver opens as it would a USB serial port."""

import os
from contextlib import suppress
from pathlib import Path

from airbearing.core import system


class Terminal:
    """`path` is a link that exists while the device is plugged in."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fd: int | None = None
        self._host_fd = -1
        self.plug()

    def plug(self) -> None:
        if self.fd is None:
            # Holding the host's end open too keeps ours readable while no driver is attached.
            self.fd, self._host_fd = system.open_terminal()
            self.path.symlink_to(os.ttyname(self._host_fd))

    def unplug(self) -> None:
        if self.fd is not None:
            self.path.unlink(missing_ok=True)
            os.close(self.fd)
            os.close(self._host_fd)
            self.fd = None

    def host_baud(self) -> int:
        return system.baud_of(self._host_fd)

    def read(self) -> bytes:
        data = b""
        with suppress(BlockingIOError):
            while self.fd is not None:
                data += os.read(self.fd, 4096)
        return data

    def write(self, data: bytes) -> None:
        """A host that does not read loses what overflows, as with a real port."""
        if self.fd is not None:
            with suppress(BlockingIOError):
                os.write(self.fd, data)
