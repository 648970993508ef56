"""Thirty minutes in real time with cameras, web station, random commands and injected faults.

It looks for a leak, a hang, a gap in the log and an orphan, and then replays the log, which takes 1 GB.
"""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from airbearing.core.errors import RunError
from airbearing.core.log.reader import Log
from airbearing.core.messages import Mode
from airbearing.core.sockets import free_endpoint
from airbearing.ground.client import Client
from airbearing.tools.bench._operator import Operator, Page
from airbearing.tools.bench._programs import command_line
from airbearing.tools.bench.figure import Figure
from airbearing.tools.run.replay import Replay

_SCENARIO = Path(__file__).with_name("soak_scenario.toml")
_COMMANDS_A_CONNECTION = 10
_STARTING_S, _ENDING_S, _HANG_S = 600, 60, 5
_FILLING_S = 900
"""By then the station's histories, which are of a fixed size, are full."""
_BUGS = ("software_error", "law_error", "non_finite")

Usage = dict[str, list[tuple[float, int]]]
"""By process, as time goes on: its memory in MB, and its open descriptors."""


def measure(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return soak(Path(folder), 15, 0.3) if quick else soak(Path(folder), 1800, 2.0)


def soak(folder: Path, duration_s: float, pause_s: float, seed: int = 1) -> list[Figure]:
    """Leaves `run` and `stderr.txt` in the folder. The operator rests for `pause_s` between commands."""
    endpoint, operator, out = free_endpoint(), Operator(seed), folder / "run"
    flying = ("run", _SCENARIO, "--duration", duration_s, "--seed", seed, "--out", out)
    with (
        (folder / "stderr.txt").open("w") as errors,
        _program(errors, "ground", "--port", 0, "--no-browser", "--endpoint", endpoint) as station,
        _program(errors, *flying, "--endpoint", endpoint) as run,
    ):
        assert station.stdout is not None
        if not (announcement := station.stdout.readline()):
            raise RunError(f"the station did not start: {Path(errors.name).read_text()}")
        Client(endpoint, _STARTING_S).close()
        page = Page(announcement.split()[-1])
        page.start()
        try:
            usage = _operate(operator, endpoint, duration_s, pause_s, [run.pid, station.pid])
        finally:
            page.leave.set()
            page.join()
        station.send_signal(signal.SIGINT)
        hung = [program for program in (run, station) if not _ends(program)]
        orphans = _processes([run.pid, station.pid])
    said = Path(errors.name).read_text()
    if not (out / "summary.json").exists():
        raise RunError(f"the soak's run left no summary: {said[-1000:]}")
    summary, log = json.loads((out / "summary.json").read_text(encoding="utf-8")), Log(out)
    bugs = [e.text for e in log.events if e.kind == "failure" or (e.kind == "fault" and e.name in _BUGS)]
    bugs += page.broken + ["a traceback"] * said.count("Traceback")
    seen = f"{page.frames} frames, {page.pictures} pictures"
    return [
        Figure("Flown", summary["duration_s"], "s", at_least=duration_s, detail=f"seed {seed}"),
        *_exercise(log, operator),
        *_leaks(usage, duration_s),
        Figure("Slowest answer to a command", operator.slowest_s, "s", _HANG_S),
        Figure("Longest stall of the station's page", page.longest_stall_s, "s", _HANG_S, detail=seen),
        Figure("Programs that did not end", len(hung), "", 0),
        Figure("Orphan processes", len(orphans), "", 0, detail=", ".join(orphans.values())),
        Figure("Software errors", len(bugs), "", 0, detail="; ".join(bugs[:3])),
        *_gaps(log, summary, operator),
        _replayed(log),
    ]


def _operate(operator: Operator, endpoint: str, until_s: float, pause_s: float, leaders: list[int]) -> Usage:
    """Stops a little early, so that neither a command nor a measurement meets a run that is ending."""
    usage: Usage = defaultdict(list)
    give_up_s = time.monotonic() + until_s + _ENDING_S
    with contextlib.suppress(RunError):  # A flight loop that has gone shows in the figures.
        while time.monotonic() < give_up_s:
            with Client(endpoint) as flight:
                for _ in range(_COMMANDS_A_CONNECTION):
                    if flight.t_s > until_s - pause_s - 2:
                        return usage
                    operator.act(flight)
                    for pid, name in _processes(leaders).items():
                        role = {leaders[0]: "launcher", leaders[1]: "station"}.get(pid, name)
                        with contextlib.suppress(OSError):
                            usage[role].append(_usage_of(pid))
                    time.sleep(pause_s)
    return usage


def _exercise(log: Log, operator: Operator) -> list[Figure]:
    """A soak that sat in safe would prove little."""
    armed = np.concatenate([block["/state"]["mode"] == Mode.ARMED for block in log.blocks(["state"])])
    faults = Counter(event.name for event in log.events if event.kind == "fault")
    commands = f"{operator.accepted['inject']} injected a fault; {operator.refused.total()} more were refused"
    raised = ", ".join(f"{name} {count}" for name, count in faults.most_common())
    return [
        Figure("Commands accepted", operator.accepted.total(), "", detail=commands),
        Figure("Faults raised", faults.total(), "", at_least=1, detail=raised),
        Figure("Time armed", 100 * armed.mean(), "%", detail=f"armed {operator.accepted['arm']} times"),
    ]


def _leaks(usage: Usage, duration_s: float) -> list[Figure]:
    """Over the second half. Medians hide a connection that comes and goes."""
    growths = {}
    for name, samples in usage.items():
        tenth, half = max(1, len(samples) // 10), len(samples) // 2
        growths[name] = np.median(samples[-tenth:], axis=0) - np.median(samples[half : half + tenth], axis=0)
    figures = []
    if duration_s < 2 * _FILLING_S and "station" in growths:
        figures.append(Figure("Station's history, still filling", growths["station"][0], "MB"))
        growths["station"][0] = 0
    for column, (what, unit, most) in enumerate((("Memory", "MB", 5), ("Descriptor", "", 2))):
        each = {name: float(growth[column]) for name, growth in growths.items()}
        detail = ", ".join(f"{name} {growth:+.3g}" for name, growth in each.items())
        worst = max(each.values(), default=np.nan)
        figures.append(Figure(f"{what} growth in the second half, worst", worst, unit, most, detail=detail))
    return figures


def _gaps(log: Log, summary: dict[str, Any], operator: Operator) -> list[Figure]:
    """Each tick that ran is in the log. One that was missed, on a busy machine, is counted and has no row."""
    times_s = np.concatenate([block["/state"]["t_s"] for block in log.blocks(["state"])])
    absent = max(abs(summary["ticks"] + 1 - len(times_s)), summary["lost_frames"]) + (not log.finished)
    detail = (
        f"{summary['ticks']} ran, {summary['missed_ticks']} were missed; "
        f"the longest step is {np.diff(times_s).max():.2f} s"
    )
    answers = [event for event in log.events if event.kind == "answer"]
    accepted = {event.data["id"] for event in answers if event.data["status"] == "accepted"}
    settled = {event.data["id"] for event in answers if event.data["status"] in ("done", "failed")}
    unlogged = max(0, operator.accepted.total() - len(accepted)) + len(accepted - settled)
    return [
        Figure("Ticks absent from the log", absent, "", 0, detail=detail),
        Figure("Commands with no outcome in the log", unlogged, "", 0),
    ]


def _replayed(log: Log) -> Figure:
    result = Replay(log, {}).run(None, lambda done: None)
    detail = f"{result['ticks']} ticks" if result["identical"] else str(result["first_difference"])
    return Figure("Replays that differ", int(not result["identical"]), "", 0, detail=detail)


@contextlib.contextmanager
def _program(errors: IO[str], *words: object) -> Iterator["subprocess.Popen[str]"]:
    """In a session of its own, by which whatever it starts can be found even after it has gone."""
    with subprocess.Popen(
        command_line(*words), stdout=subprocess.PIPE, stderr=errors, text=True, start_new_session=True
    ) as program:
        try:
            yield program
        finally:
            if _processes([program.pid]):
                os.killpg(program.pid, signal.SIGKILL)


def _ends(program: "subprocess.Popen[str]") -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        program.communicate(timeout=_ENDING_S)
    return program.returncode is not None


def _processes(leaders: list[int]) -> dict[int, str]:
    """The living processes of these sessions, with their names."""
    found = {}
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            name, _, rest = (path / "stat").read_text(errors="replace").partition("(")[2].rpartition(")")
            state, _, _, session = rest.split()[:4]
            if int(session) in leaders and state != "Z":
                found[int(path.name)] = name.removeprefix("ab-")
    return found


def _usage_of(pid: int) -> tuple[float, int]:
    """Memory that no file backs: a library's pages come and go as the system pleases."""
    resident, of_files = map(int, Path(f"/proc/{pid}/statm").read_text().split()[1:3])
    descriptors = len(list(Path(f"/proc/{pid}/fd").iterdir()))
    return (resident - of_files) * os.sysconf("SC_PAGE_SIZE") / 1e6, descriptors
