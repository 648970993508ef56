"""What the study commands share: a folder for results, and a progress bar."""

import itertools
import time
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from airbearing.core.errors import InputError


def results_folder(out: Path | None, name: str) -> Path:
    """Makes `out`, which must be new or empty, or else a dated folder under runs/."""
    if out is not None:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} exists and is not an empty folder; results are never overwritten")
        out.mkdir(parents=True, exist_ok=True)
        return out
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in itertools.count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return folder


def check_replaceable(out: Path, logs: list[Path]) -> None:
    """A report or export may replace an older one, but nothing that cannot be made again."""
    if out.exists() and any(map(out.samefile, logs)):
        raise InputError(f"{out} is the log itself")
    if out.is_file() and out.suffix.lower() in (".mcap", ".toml", ".json", ".py"):
        raise InputError(f"{out} exists, and is no report or export; give another --out")


def progress_bar() -> Progress:
    """Drawn on standard error, and only on a terminal."""
    console = Console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=4,
    )
