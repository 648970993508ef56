"""Reads a journal once, into the table of runs and the figures of the report."""

import csv
import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from airbearing.core.text import inert_cell
from airbearing.core.vector import Array
from airbearing.tools.studies.montecarlo import statistics
from airbearing.tools.studies.montecarlo.journal import Outcome

PERCENTILES = (0, 5, 25, 50, 75, 95, 100)
_MOST_CURVES = 10_000
"""The bands come from the first runs, which are as good a sample as any."""
_MOST_LISTED = 10


class Findings:
    def __init__(self, outcomes: Iterable[Outcome], runs: int) -> None:
        self.runs, self.counts = runs, Counter({"passed": 0, "failed": 0, "crashed": 0})
        self.failed, self.strain = np.zeros(runs, bool), np.full(runs, math.nan)
        self.inputs: dict[str, Array] = defaultdict(lambda: np.zeros(runs))
        self.figures: dict[str, Array] = defaultdict(lambda: np.full(runs, math.nan))
        self.differences: list[str] = []
        """The inputs that are as-built sizes."""
        self.faults: dict[str, Counter[str]] = defaultdict(lambda: Counter(runs=0, failed=0))
        """By name: how many runs raised it, and how many of those failed."""
        self.crashes: list[Outcome] = []
        self.worst: Outcome
        self._curves: dict[str, Any] = {}
        for outcome in outcomes:
            self._add(outcome)
        self.pass_rate = self.counts["passed"] / runs
        self.interval = statistics.pass_interval(self.counts["passed"], runs)
        # A crash is worse than any figure.
        self.drivers = statistics.drivers(self.inputs, self.failed, np.nan_to_num(self.strain, nan=1e300))
        feared = (d for d in self.drivers if d.significant and d.input in self.differences)
        self.feared = next((driver.input for driver in feared), None)

    def _add(self, outcome: Outcome) -> None:
        run = outcome.run
        self.counts[outcome.verdict] += 1
        self.failed[run] = not outcome.passed
        self.strain[run] = math.nan if outcome.crashed else outcome.strain
        for name, value in (*statistics.scalars(outcome.drawn), *outcome.sizes.items()):
            self.inputs[name][run] = value
        self.differences += [name for name in outcome.sizes if name not in self.differences]
        for name in outcome.faults:
            self.faults[name].update(runs=1, failed=int(not outcome.passed))
        for name, value in outcome.figures.items():
            self.figures[name][run] = value
        for name, curve in outcome.curves.items() if run < _MOST_CURVES else ():
            if name not in self._curves:
                self._curves[name] = np.full((min(self.runs, _MOST_CURVES), len(curve)), math.nan, np.float32)
            self._curves[name][run] = curve
        if outcome.crashed and len(self.crashes) < _MOST_LISTED:
            self.crashes.append(outcome)
        if run == 0 or _badness(outcome) > _badness(self.worst):
            self.worst = outcome

    def bands(self) -> dict[str, Array]:
        """For each curve that any run has, a row for each of `PERCENTILES`."""
        bands = {
            name: np.transpose([_percentiles(column) for column in curves.T])
            for name, curves in self._curves.items()
        }
        return {name: band for name, band in bands.items() if np.isfinite(band).any()}

    def spread(self) -> dict[str, dict[str, float]]:
        """Of each figure, over the runs that have it."""
        return {
            name: {"mean": float(np.nanmean(values))}
            | {f"p{share}": value for share, value in zip(PERCENTILES, _percentiles(values), strict=True)}
            for name, values in self.figures.items()
        }


def _badness(outcome: Outcome) -> tuple[int, float]:
    """A run that failed says most; then one that crashed, which has no figures; then the closest pass."""
    return ("passed", "crashed", "failed").index(outcome.verdict), outcome.strain


def _percentiles(values: Array) -> list[float]:
    known = values[np.isfinite(values)]
    return np.percentile(known, PERCENTILES).tolist() if known.size else [math.nan] * len(PERCENTILES)


def write_table(
    path: Path,
    outcomes: Iterable[Outcome],
    figures: list[str],
    differences: list[str],
    rerun: Callable[[Outcome], str],
) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for outcome in outcomes:
            row = {
                "run": outcome.run,
                "seed": outcome.seed,
                "verdict": outcome.verdict,
                "reason": outcome.reason,
            }
            row |= {name: outcome.figures.get(name, "") for name in figures} | outcome.drawn
            row |= {name: outcome.sizes.get(name, "") for name in differences}
            row |= {"faults": " ".join(outcome.faults), "command": rerun(outcome)}
            if outcome.run == 0:
                writer.writerow(map(_cell, row))
            writer.writerow(map(_cell, row.values()))


def _cell(value: object) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value)
    return inert_cell(value) if isinstance(value, str) else value
