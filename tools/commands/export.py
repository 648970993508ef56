"""`airbearing export`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from airbearing.tools.commands._options import AsJson, RunPath
from airbearing.tools.terminal import say


class _Format(StrEnum):
    csv = "csv"
    npz = "npz"
    mat = "mat"


def command(
    run: RunPath,
    form: Annotated[_Format | None, Option("--format", help="[default: as --out ends, else csv]")] = None,
    channel: Annotated[list[str] | None, Option(help="Only this channel. Repeatable.")] = None,
    place: Annotated[
        str | None,
        Option("--out", metavar="PATH", help="A file, or a folder/. [default: export/ in the run's]"),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a run's channels as CSV, NPZ or MAT. In a folder, CSV has a file per channel."""
    from airbearing.core.channels import full_name
    from airbearing.core.log.reader import EVENTS, Log
    from airbearing.tools.results import check_replaceable
    from airbearing.tools.run import export

    log = Log(run)
    chosen = [EVENTS if full_name(name) == EVENTS else log.name_of(name) for name in channel or ()]
    names = list(dict.fromkeys(chosen)) or [*log.channels, EVENTS]
    out = Path(place) if place else log.path.with_name("export")
    suffix = out.suffix.lstrip(".").lower()
    form = form or (_Format(suffix) if suffix in tuple(_Format) else _Format.csv)
    into_folder = not place or place.endswith("/") or out.is_dir() or not (suffix or chosen)
    check_replaceable(out, [log.path])
    (out if into_folder else out.parent).mkdir(parents=True, exist_ok=True)
    paths = {name: out / f"{export.file_stem(name)}.csv" if into_folder else out for name in names}
    if form != _Format.csv:
        stem = export.file_stem(names[0]) if len(names) == 1 else "channels"
        path = out / f"{stem}.{form}" if into_folder else out
        export.write_arrays(log, names, path, matlab=form == _Format.mat)
        paths = {"": path}
    elif into_folder or len(names) == 1:
        export.write_csv_files(log, paths)
    else:
        export.write_wide_csv(log, [name for name in names if name != EVENTS], out)
    written = sorted({str(path) for path in paths.values()})
    say(json.dumps({"files": written}) if as_json else "\n".join(written), error=False)
