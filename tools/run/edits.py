"""Law files that are edited during a run. The run's folder keeps each version, so that it still replays."""

from collections.abc import Collection
from pathlib import Path

from airbearing.core.commands import CommandError
from airbearing.core.errors import InputError
from airbearing.core.log.reader import Log
from airbearing.flight.context import Context

_EDITED = "file_edited"


def follow_edits(context: Context, folder: Path) -> None:
    """Lets the cycle read the user's files as they are when it asks."""
    last = {name: path.read_bytes() for name, path in context.files.items() if path.suffix == ".py"}
    copies: list[str] = []

    def source_of(name: str) -> bytes:
        path = context.files[name]
        try:
            if (source := path.read_bytes()) != last[name]:
                copies.append(f"files/edit-{len(copies) + 1}/{path.name}")
                (folder / copies[-1]).parent.mkdir(parents=True)
                (folder / copies[-1]).write_bytes(source)
                context.frame.event("info", _EDITED, f"{name} has changed", file=name, copy=copies[-1])
                last[name] = source
        except OSError as error:
            raise CommandError(f"{error.filename or path} cannot be used: {error.strerror}") from None
        return source

    context.source_of = source_of


def replay_edits(context: Context, log: Log, except_for: Collection[str]) -> None:
    """Gives the cycle each file as the logged run had it at that time."""
    edits = [
        (round(event.t_s * 1e9), event.data["file"], _read(log.path.parent / event.data["copy"]))
        for event in log.events
        if (event.kind, event.name) == ("info", _EDITED) and event.data["file"] not in except_for
    ]

    def source_of(name: str) -> bytes | None:
        so_far = [source for t_ns, file, source in edits if file == name and t_ns <= context.frame.t_ns[0]]
        return so_far[-1] if so_far else None

    context.source_of = source_of


def _read(copy: Path) -> bytes:
    if not copy.is_file():
        raise InputError(f"replay needs the edited law {copy}, which is missing")
    return copy.read_bytes()
