"""What a run ten times as long costs: the flight loop's memory, and the tools that read its log."""

import contextlib
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from airbearing.tools.bench._programs import children_of, command_line, resident_mb, running
from airbearing.tools.bench._timing import timed_s
from airbearing.tools.bench.figure import Figure


def measure(quick: bool) -> list[Figure]:
    long_s, figures = 100 if quick else 3600, []
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short"), Path(folder, "long")
        short_mb, long_mb = _flight_peak_mb(long_s / 10, short), _flight_peak_mb(long_s, long)
        detail = f"{short_mb:.0f} MB for {long_s / 10:g} s, {long_mb:.0f} MB for {long_s:g} s"
        figures.append(
            Figure("Flight memory, ten times as long", long_mb / short_mb, "×", 1.05, detail=detail)
        )
        for tool in ("report", "export", "replay"):
            first_s, second_s = (
                timed_s(partial(subprocess.run, command_line(tool, run), capture_output=True, check=True))
                for run in (short, long)
            )
            detail = f"{first_s:.1f} s, then {second_s:.1f} s"
            figures.append(Figure(f"{tool}, ten times as long", second_s / first_s, "×", 10, detail=detail))
        size_mb, log_mb = ((long / name).stat().st_size / 1e6 for name in ("report.html", "log.mcap"))
        figures.append(
            Figure(f"Report of {long_s:g} s", size_mb, "MB", 10, detail=f"the log is {log_mb:.0f} MB")
        )
    return figures


def _flight_peak_mb(duration_s: float, out: Path) -> float:
    balanced = ("--set", "truth.cg_offset_m=[0, 0, 0]")
    options = ("--fast", "--link", "direct", "--duration", duration_s, "--out", out, *balanced)
    peak_mb = 0.0
    with running("run", "slew", *options) as launcher:
        while launcher.poll() is None:
            with contextlib.suppress(OSError, KeyError):  # The flight process has not begun, or has ended.
                peak_mb = max(peak_mb, resident_mb(children_of(launcher.pid)["ab-flight"]))
            time.sleep(0.02)
    return peak_mb
