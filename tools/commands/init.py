"""`airbearing init`."""

import re
import shlex
import tomllib
from pathlib import Path
from typing import Annotated

from typer import Argument

from airbearing.core.errors import InputError, suggestion
from airbearing.tools.library.index import STARTERS, built_ins
from airbearing.tools.terminal import say


def command(
    name: Annotated[str, Argument(help="A built-in scenario or rig.")],
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Where to put it. [default: NAME]")] = None,
) -> None:
    """Make an editable copy of a built-in: scenario.toml, rig.toml and a law to start from."""
    files, folder = _files(name.lower()), folder or Path(name)
    if taken := [str(folder / file) for file in files if (folder / file).exists()]:
        raise InputError(f"{taken[0]} exists already; give another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        (folder / file).write_text(text, encoding="utf-8")
    say(f"Wrote {', '.join(files)} in {folder}. Fly it with:", error=False)
    say(f"  airbearing run {shlex.quote(str(folder / 'scenario.toml'))}", error=False)


def _files(name: str) -> dict[str, str]:
    rigs, scenarios, starter = built_ins("rig"), built_ins("scenario"), STARTERS
    if name not in rigs | scenarios:
        raise InputError(f"there is no built-in '{name}'; {suggestion(name, rigs | scenarios)}")
    paths = {"scenario.toml": scenarios.get(name, starter / "scenario.toml")}
    scenario = paths["scenario.toml"].read_text(encoding="utf-8")
    paths["rig.toml"] = rigs[tomllib.loads(scenario)["rig"] if name in scenarios else name]
    for path in list(paths.values()):
        named = re.findall(r'"([\w-]+\.\w+)[:"]', path.read_text(encoding="utf-8"))
        paths |= {file: path.with_name(file) for file in named if path.with_name(file).is_file()}
    texts = {file: path.read_text(encoding="utf-8") for file, path in paths.items()}
    texts["scenario.toml"] = re.sub(r'(?m)^rig = ".*?"', 'rig = "rig.toml"', scenario)
    return texts | {"my_law.py": (starter / "my_law.py").read_text(encoding="utf-8")}
