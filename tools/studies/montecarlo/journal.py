"""A study's results, a line for each run as it ends: an interruption loses only the runs under way."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgspec

from airbearing.core import system
from airbearing.core.errors import InputError

FORMAT = 1
NAME = "journal.jsonl"


class Outcome(msgspec.Struct, kw_only=True):
    run: int
    seed: int
    drawn: dict[str, Any]
    built: dict[str, Any] = {}
    """The further changes of an as-built study."""
    sizes: dict[str, float] = {}
    """How large each of those is."""
    passed: bool = False
    crashed: bool = False
    reason: str = ""
    """Why it did not pass."""
    faults: list[str] = []
    """The names of those that it raised, each once."""
    figures: dict[str, float] = {}
    strain: float = 0.0
    """The largest share of a requirement's limit that it used."""
    curves: dict[str, list[float | None]] = {}
    """At even times over the scenario's duration, as far as it got."""

    @property
    def changes(self) -> dict[str, Any]:
        return {key: value for key, value in self.drawn.items() if key not in self.built} | self.built

    @property
    def verdict(self) -> str:
        return "crashed" if self.crashed else "passed" if self.passed else "failed"


class _Header(msgspec.Struct):
    format: int
    study: str


class Journal:
    """Opens the folder's journal to go on with it, or starts one in a folder that is new or empty."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        path = folder / NAME
        if not path.exists() and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} exists and holds no study; results are never overwritten")
        folder.mkdir(parents=True, exist_ok=True)
        self._file = path.open("a+b")
        self._offsets: dict[int, int] = {}
        try:
            self._resume(folder, msgspec.json.encode(_Header(FORMAT, fingerprint)) + b"\n")
        except InputError:
            self._file.close()
            raise

    def _resume(self, folder: Path, header: bytes) -> None:
        if not system.lock(self._file, wait=False):
            raise InputError(f"{folder} is in use by a study that is still running")
        self._file.seek(0)
        first = self._file.readline()
        if not header.startswith(first):
            raise InputError(
                f"{folder} holds another study: the scenario, its rig or files, the seed or the release of "
                "Airbearing has changed since. Choose a new folder"
            )
        self._file.write(header[len(first) :])
        self._file.seek(offset := len(header))
        for line in self._file:
            if not line.endswith(b"\n"):
                self._file.truncate(offset)
                break
            # A damaged line costs only its own run, which is flown again.
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                self._offsets[msgspec.json.decode(line, type=Outcome).run] = offset
            offset += len(line)

    def __contains__(self, run: int) -> bool:
        return run in self._offsets

    def add(self, outcome: Outcome) -> None:
        offset = self._file.seek(0, 2)
        self._file.write(msgspec.json.encode(outcome) + b"\n")
        self._file.flush()
        self._offsets[outcome.run] = offset

    def read(self, runs: int) -> Iterator[Outcome]:
        """The first runs in their order, whatever the order they ended in."""
        for run in range(runs):
            self._file.seek(self._offsets[run])
            yield msgspec.json.decode(self._file.readline(), type=Outcome)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
