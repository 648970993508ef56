"""How long the command line takes to answer, and a run to reach its first tick."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from airbearing.core.errors import InputError, RunError
from airbearing.core.log.reader import Log
from airbearing.core.sockets import free_endpoint
from airbearing.tools.bench._programs import command_line, running
from airbearing.tools.bench._timing import best_s
from airbearing.tools.bench.figure import Figure


def measure(quick: bool) -> list[Figure]:
    repeats, endpoint = 1 if quick else 5, free_endpoint()

    def answer_s(command: list[str]) -> float:
        return best_s(partial(subprocess.run, command, capture_output=True, check=True), repeats)

    python = f"Python alone starts in {answer_s([sys.executable, '-c', '']):.2f} s"
    figures = [
        Figure(f"airbearing {w}", answer_s(command_line(w)), "s", 0.4, detail=python)
        for w in ("--help", "list")
    ]
    with _flying(endpoint):
        send_s = answer_s(command_line("send", "note", "text=timing", "--endpoint", endpoint))
    figures.append(Figure("airbearing send", send_s, "s", 0.4))
    numba = f"importing numba alone takes {answer_s([sys.executable, '-c', 'import numba']):.2f} s"
    figures.append(
        Figure("Start to first tick", min(_first_tick_s() for _ in range(repeats)), "s", 2, detail=numba)
    )
    if not quick:
        with tempfile.TemporaryDirectory() as cache:
            figures.append(Figure("The same, the first time", _first_tick_s(AIRBEARING_CACHE=cache), "s", 45))
    return figures


def _first_tick_s(**environment: str) -> float:
    with _flying(free_endpoint(), **environment) as seconds:
        return seconds


@contextmanager
def _flying(endpoint: str, **environment: str) -> Iterator[float]:
    """Gives the seconds until the log showed a tick, less the time of the last tick that it showed."""
    with tempfile.TemporaryDirectory() as folder:
        out, start_s = Path(folder, "run"), time.perf_counter()
        with running("run", "slew", "--out", out, "--endpoint", endpoint, **environment) as launcher:
            while (logged_s := _logged_s(out)) is None:
                if launcher.poll() is not None:
                    raise RunError("the run ended before its first tick")
                time.sleep(0.01)
            yield time.perf_counter() - start_s - logged_s


def _logged_s(run: Path) -> float | None:
    with suppress(InputError):
        return max(Log(run)["state"]["t_s"].tolist(), default=None)
    return None
