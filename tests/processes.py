"""Starts the command line in the background, and looks at what it started."""

import socket
import subprocess
import sys
import time
from pathlib import Path

from airbearing import InputError, Log


def start(folder, *arguments):
    """In a process group of its own, as from a terminal."""
    command, pipe = [sys.executable, "-m", "tools", *map(str, arguments)], subprocess.PIPE
    return subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True, start_new_session=True)


def free_endpoint():
    """With the next port free too, for the device link."""
    while True:
        with socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            try:
                second.bind(("127.0.0.1", port + 1))
            except (OSError, OverflowError):
                continue
        return f"tcp://127.0.0.1:{port}"


def wait_for(condition, timeout_s=300):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.1)


def logged_until(run):
    try:
        return max(Log(run)["state"]["t_s"], default=-1)
    except InputError:
        return -1


def children_of(pid):
    """By their names."""
    found = {}
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        found[Path(f"/proc/{child}/comm").read_text().strip()] = int(child)
    return found


def gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True
