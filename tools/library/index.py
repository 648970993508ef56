"""The built-in rigs and scenarios."""

from pathlib import Path
from typing import Literal

from airbearing.core.errors import InputError, suggestion
from airbearing.core.files import find_file

Sort = Literal["rig", "scenario"]
STARTERS = Path(__file__).with_name("starters")
"""The files that `init` copies for a user to edit."""


def built_ins(sort: Sort) -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name(f"{sort}s").glob("*.toml"))}


def locate(sort: Sort, name: str, folder: Path) -> Path:
    """A file relative to `folder`, or else the built-in of that name."""
    path, known = find_file(folder, name), built_ins(sort)
    if path.is_file():
        return path
    if name.lower() in known:
        return known[name.lower()]
    if (path / f"{sort}.toml").is_file():
        return path / f"{sort}.toml"
    if path.suffix or len(Path(name).parts) > 1:
        raise InputError(f"there is no {sort} file {path}")
    raise InputError(f"there is no file or built-in {sort} '{name}'; {suggestion(name, known)}")


def description(path: Path) -> str:
    """A built-in's first line, which is a comment that says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
