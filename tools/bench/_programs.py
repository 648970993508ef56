"""Starts the command line as a user would, and looks at its processes."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from airbearing.core.errors import RunError
from airbearing.core.sockets import free_endpoint


def command_line(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "airbearing.tools", *map(str, arguments)]


def fly(scenario: str, out: Path, *options: object) -> dict[str, Any]:
    """The summary of `airbearing run`, whatever its verdict."""
    endpoint = [] if "--fast" in options else ["--endpoint", free_endpoint()]
    command = command_line("run", scenario, "--out", out, "--json", *endpoint, *options)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if not done.stdout:
        raise RunError(f"the run of {scenario} did not finish: {done.stderr.strip()}")
    return dict(json.loads(done.stdout))


@contextmanager
def running(*arguments: object, **environment: str) -> Iterator["subprocess.Popen[bytes]"]:
    """A command in the background and in silence, which is asked to end when the block does."""
    command, quiet = command_line(*arguments), subprocess.DEVNULL
    with subprocess.Popen(command, env=os.environ | environment, stdout=quiet, stderr=quiet) as program:
        try:
            yield program
        finally:
            program.terminate()


def children_of(pid: int) -> dict[str, int]:
    """By their names, such as `ab-flight`."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return {Path(f"/proc/{child}/comm").read_text().strip(): int(child) for child in children}


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
