"""Starts the command line in the background, and looks at what it started."""

import subprocess
import time
from pathlib import Path

from airbearing import InputError, Log
from airbearing.tools.bench._programs import command_line


def start(folder, *arguments):
    """In a process group of its own, as from a terminal."""
    command, pipe = command_line(*arguments), subprocess.PIPE
    return subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True, start_new_session=True)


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


def gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True
