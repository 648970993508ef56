"""The web station under 1 kHz telemetry with three viewers, and the time that `send` takes.

Flight loop, simulator, station and the viewers' Chromium all share this machine, which is the worst case.
"""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from airbearing.core.channels import joined
from airbearing.core.errors import RunError
from airbearing.core.sockets import free_endpoint
from airbearing.ground.client import Client
from airbearing.tools.bench._programs import command_line, resident_mb
from airbearing.tools.bench._timing import best_s
from airbearing.tools.bench.figure import Figure

_VIEWERS = 3
_FILLING_S = 120.0
"""By then the station's history of fixed size is full."""

# Whenever a new frame is painted: the clock, and the run's time in the frame that it replaces.
_WATCH_PAINTS = """() => {
    window.paints = [];
    new MutationObserver(([{ oldValue }]) => {
        requestAnimationFrame(() => paints.push([Date.now() / 1000, Number(oldValue)]));
    }).observe(document.body, { attributeFilter: ["data-time"], attributeOldValue: true });
}"""


def measure(quick: bool) -> list[Figure]:
    if (chromium := os.environ.get("CHROMIUM") or shutil.which("chromium")) is None:
        raise RunError("the station's benchmark needs chromium on the PATH, or named by CHROMIUM")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        raise RunError("the station's benchmark needs playwright, which the extra `dev` installs") from None
    with tempfile.TemporaryDirectory() as folder:
        with _flight(Path(folder, "alone")) as (endpoint, _):
            send_s = best_s(lambda: _send(endpoint), 3 if quick else 10)
            alone = _timing(endpoint, 3 if quick else 60)
        with _flight(Path(folder, "watched")) as (endpoint, start_s), sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
            figures, watched = _watch(browser, endpoint, start_s, quick)
    names = {"missed ticks": "%", "lateness, p99": "µs", "work, median": "µs"}
    for (name, unit), without, with_viewers in zip(names.items(), alone, watched, strict=True):
        detail = f"{without:.3g} {unit} with no station"
        figures.append(Figure(f"1 kHz with {_VIEWERS} viewers: {name}", with_viewers, unit, detail=detail))
    return [*figures, Figure("send, from start to exit", send_s, "s", at_most=0.4)]


def _watch(browser: Any, endpoint: str, start_s: float, quick: bool) -> tuple[list[Figure], list[float]]:
    with _program("ground", "--endpoint", endpoint, "--port", "0", "--no-browser") as station:
        assert station.stdout is not None
        address = station.stdout.readline().split()[-1]
        pages = [browser.new_page(viewport={"width": 1366, "height": 768}) for _ in range(_VIEWERS)]
        for page in pages:
            page.goto(address)
            page.wait_for_selector("body[data-time]")
        for page in pages:
            page.evaluate(_WATCH_PAINTS)
        lags_s: list[float] = []
        timings, sizes_mb = [], []
        for duration_s in (2, 4) if quick else (_FILLING_S, 600 - _FILLING_S):
            timings.append(_timing(endpoint, duration_s))
            paints = [paint for page in pages for paint in page.evaluate("paints.splice(0)")]
            lags_s += [clock_s - start_s - t_s for clock_s, t_s in paints]
            sizes_mb.append((resident_mb(station.pid), max(map(_heap_mb, pages))))
    median_ms, p99_ms, most_ms = 1e3 * np.percentile(lags_s, [50, 99, 100])
    detail = f"age of a frame when it is replaced; median {median_ms:.0f} ms, worst {most_ms:.0f} ms"
    figures = [Figure(f"1 kHz with {_VIEWERS} viewers: display lag, p99", p99_ms, "ms", 250, detail=detail)]
    for name, before_mb, after_mb in zip(("station", "page"), *sizes_mb, strict=True):
        span = "while its history fills" if quick else "from minute 2 to minute 10"
        detail = f"{before_mb:.0f} to {after_mb:.0f} MB {span}"
        figures.append(
            Figure(f"{name}: memory growth", after_mb - before_mb, "MB", None if quick else 5, detail=detail)
        )
    return figures, timings[-1]


@contextmanager
def _flight(out: Path) -> Iterator[tuple[str, float]]:
    """A run's endpoint, and the wall clock at its first tick."""
    endpoint = free_endpoint()
    sets = ["--set", "rig.rate_hz=1000", "--set", "rig.limits.lost_time_s=1000", "--duration", "1000"]
    with _program("run", "slew", "--endpoint", endpoint, "--out", str(out), *sets):
        with Client(endpoint, 300) as flight:
            # Telemetry is never early, so the least delay seen gives the start to within a millisecond or so.
            starts_s = []
            for _ in range(500):
                t_s = flight.t_s
                starts_s.append(time.time() - t_s)
                time.sleep(0.001)
        yield endpoint, min(starts_s)


@contextmanager
def _program(*words: str) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(
        command_line(*words), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()


def _timing(endpoint: str, duration_s: float) -> list[float]:
    """Missed ticks in percent, the 99th percentile of lateness, and the median work, over the coming time."""
    pieces = []
    with Client(endpoint) as flight:
        until_s, read_s = flight.t_s + duration_s, flight.t_s
        while read_s < until_s:
            time.sleep(min(10, duration_s))
            pieces.append(flight.read("timing", flight.t_s - read_s))
            read_s = pieces[-1]["t_s"][-1]
    timing = joined(pieces)
    missed_percent = 100 * np.ptp(timing["missed_ticks"]) / (1000 * np.ptp(timing["t_s"]))
    return [
        float(missed_percent),
        float(np.percentile(timing["late_us"], 99)),
        float(np.median(timing["work_us"])),
    ]


def _send(endpoint: str) -> None:
    subprocess.run(
        command_line("send", "note", "text=x", "--endpoint", endpoint), check=True, capture_output=True
    )


def _heap_mb(page: Any) -> float:
    tools = page.context.new_cdp_session(page)
    tools.send("HeapProfiler.collectGarbage")
    return float(tools.send("Runtime.getHeapUsage")["usedSize"]) / 1e6
