"""The calls that only some operating systems have, each with what is done where it is missing.

Simulating in memory, reading logs and the ground need none of them. A run from the command line needs `fork`,
which Linux and macOS have. Cores and real-time priority are Linux's alone.
"""

import atexit
import multiprocessing
import os
import secrets
import signal
import struct
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from airbearing.core.errors import InputError

if TYPE_CHECKING:
    from multiprocessing.context import ForkContext

ENDING_SIGNALS = tuple(s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"))
_TCGETS2, _TERMIOS2_BYTES, _SPEED_OFFSET = 0x802C542A, 44, 40


def can_fork() -> bool:
    return hasattr(os, "fork")


def require_posix(what: str) -> None:
    if not can_fork():
        raise InputError(
            f"{what} needs Linux or macOS. On Windows use WSL, or call airbearing.simulate from Python"
        )


def forking() -> "ForkContext":
    """Makes processes, and the memory and semaphores that they share."""
    require_posix("running several processes")
    return multiprocessing.get_context("fork")


def heeded_signals() -> list[signal.Signals]:
    """Those that should end a run. `nohup` ignores SIGHUP, so that a dropped SSH link does not."""
    return [s for s in ENDING_SIGNALS if s.name != "SIGHUP" or signal.getsignal(s) != signal.SIG_IGN]


def private_address() -> str:
    """A ZeroMQ address for the processes of one run, which takes no port."""
    name = f"airbearing-{secrets.token_hex(12)}"
    if sys.platform == "linux":
        return f"ipc://@{name}"
    path = Path(tempfile.gettempdir(), name)
    atexit.register(path.unlink, missing_ok=True)
    return f"ipc://{path}"


def name_process(name: str) -> None:
    """As `top` shows it."""
    with suppress(OSError):
        Path("/proc/self/comm").write_text(name[:15])


def lock(file: IO[bytes], wait: bool = True) -> bool:
    """Keeps other processes from locking the file until it is closed. False if one has, and `wait` is off."""
    try:
        import fcntl
    except ImportError:
        if sys.platform != "win32":
            return True
        import msvcrt

        return _succeeds(
            lambda: msvcrt.locking(file.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
        )
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        return False
    return True


def cores() -> set[int]:
    """Those that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def keep_to(chosen: set[int]) -> bool:
    """Runs this process, and those that it forks, on these cores. False if that cannot be."""
    return _succeeds(lambda: os.sched_setaffinity(0, chosen))


@contextmanager
def keeping_off(core: int | None) -> Iterator[None]:
    allowed = cores()
    keep_to(allowed - {core} or allowed)
    try:
        yield
    finally:
        keep_to(allowed)


def raise_priority(priority: int) -> bool:
    """For this thread, and just under it for the others, which carry its messages. False if not permitted."""

    def ask() -> None:
        for thread in (int(path.name) for path in Path("/proc/self/task").iterdir()):
            if thread == threading.get_native_id():
                os.sched_setscheduler(
                    thread, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority)
                )
            else:  # A ZeroMQ thread that is just starting aborts the process if it finds the second flag set.
                os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority - 1))

    return _succeeds(ask)


def open_terminal() -> tuple[int, int]:
    """A raw pseudo-terminal: a device's end, which never blocks, and the host's."""
    require_posix("emulating a serial port")
    import tty

    device_fd, host_fd = os.openpty()
    tty.setraw(host_fd)
    os.set_blocking(device_fd, False)
    return device_fd, host_fd


def baud_of(terminal_fd: int) -> int:
    import fcntl
    import termios

    if sys.platform != "linux":
        return int(termios.tcgetattr(terminal_fd)[5])
    settings = fcntl.ioctl(terminal_fd, _TCGETS2, bytes(_TERMIOS2_BYTES))
    return int(struct.unpack_from("I", settings, _SPEED_OFFSET)[0])


def _succeeds(call: Callable[[], object]) -> bool:
    try:
        call()
    except (OSError, AttributeError, OverflowError):
        return False
    return True
