"""Writes the report of one or more runs."""

from collections.abc import Sequence
from pathlib import Path

from airbearing.core.log.reader import Log
from airbearing.core.text import storable
from airbearing.ground.report.page import report
from airbearing.ground.report.run import Run
from airbearing.tools.results import check_replaceable
from airbearing.tools.run.run_folder import read_summary


def write_report(runs: Sequence[Path], out: Path | None = None) -> Path:
    """By default beside the first log."""
    logs = [Log(run) for run in runs]
    labels = [
        log.header.name if len(logs) == 1 else storable(log.path.absolute().parent.name) for log in logs
    ]
    if len(set(labels)) < len(labels):
        labels = [f"{number + 1} {label}" for number, label in enumerate(labels)]
    name = "report.html" if len(logs) == 1 else "overlay.html"
    path = logs[0].path.with_name(name) if out is None else out / name if out.is_dir() else out
    check_replaceable(path, [log.path for log in logs])
    labelled = zip(logs, labels, strict=True)
    page = report([Run(log, read_summary(log), label, len(logs) > 1) for log, label in labelled])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")
    return path
