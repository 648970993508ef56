"""A scenario: one experiment on a rig."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, field

from airbearing.core import plugins
from airbearing.core.errors import InputError
from airbearing.core.files import read_toml
from airbearing.core.overrides import override, parse_assignment
from airbearing.core.tables import Key, Positive, Table, lowered, parse
from airbearing.core.text import storable
from airbearing.drivers.rig import Format, Rig, parse_rig
from airbearing.tools.library.index import locate
from airbearing.tools.run.requirements import Require

_SECTIONS = "airbearing.tools.run.sections"
_MAX_COMMANDS = 10_000


class _Logging(Table):
    rate_hz: Positive = math.inf
    """By default every tick, which replay needs."""
    pictures: bool = False
    """Whether to log five pictures a second from each camera, with the tracker's marks."""


class _ScenarioFile(Table, kw_only=True):
    format: Format
    name: Annotated[str, Meta(max_length=200)] = ""
    rig: str
    duration_s: Annotated[float, Meta(gt=0, le=1e9)] = math.inf
    seed: Annotated[int, Meta(ge=0, lt=2**63 - 1)] = 0
    truth: dict[str, Any] = field(default_factory=dict)
    control: dict[str, Any] = field(default_factory=dict)
    log: _Logging = field(default_factory=_Logging)
    command: Annotated[tuple[dict[str, Any], ...], Meta(max_length=_MAX_COMMANDS)] = ()
    require: Require = field(default_factory=Require)


@dataclass(frozen=True)
class Scenario:
    """`truth`, `control` and `commands` are checked when the simulator and the cycle are built from them."""

    name: str
    rig: Rig
    duration_s: float
    seed: int
    truth: dict[str, Any]
    control: dict[str, Any]
    commands: tuple[dict[str, Any], ...]
    log_period_ns: int
    log_pictures: bool
    require: Require
    sections: dict[str, Any]
    document: dict[str, Any]
    """The file with all changes made."""
    key: Key
    folder: Path

    def changed(self, changes: Mapping[str, object]) -> "Scenario":
        """A copy with other values for some dotted keys, as `--set` takes them."""
        document, rig = _apply(self.document, self.rig.document(), changes.items())
        return parse_scenario(document, parse_rig(rig, self.rig.key, self.rig.folder), self.key, self.folder)


def load_scenario(name: str | Path, changes: Mapping[str, object] | None = None) -> Scenario:
    """From a path or a built-in's name. A key of `changes` that starts with `rig.` is the rig's."""
    path, items = locate("scenario", str(name), Path()), list((changes or {}).items())
    document, key = read_toml(path), Key(str(path))
    rig_name = dict(items).get("rig", lowered(document, key).get("rig"))
    if not isinstance(rig_name, str):
        hint = "; this looks like a rig, not a scenario" if "body" in lowered(document, key) else ""
        raise (key / "rig").error(f"must name a rig file or a built-in rig{hint}")
    try:
        rig_path = locate("rig", rig_name, Path() if "rig" in dict(items) else path.parent)
    except InputError as error:
        raise (key / "rig").error(str(error)) from None
    document, rig_document = _apply(document, read_toml(rig_path), items)
    rig = parse_rig(rig_document, Key(str(rig_path)), rig_path.parent.absolute())
    return parse_scenario(document, rig, key, path.parent.absolute())


def changes_from(assignments: Iterable[str] | None, **flags: object) -> dict[str, Any]:
    """The changes that `--set` and flags such as `--seed` ask for."""
    return dict(map(parse_assignment, assignments or ())) | {k: v for k, v in flags.items() if v is not None}


def parse_scenario(document: dict[str, object], rig: Rig, key: Key, folder: Path) -> Scenario:
    document, names = lowered(document, key), plugins.names_in(_SECTIONS)
    if isinstance(document.get("command"), dict):
        document["command"] = [document["command"]]
    file = parse(_ScenarioFile, document, key, also=names)
    if file.log.pictures and not rig.devices.keys() & {"camera", "marker_camera"}:
        raise (key / "log" / "pictures").error("needs a rig with a camera")
    sections = {
        name: parse(plugins.built_in(_SECTIONS, name, Table), document[name], key / name)
        for name in names
        if name in document
    }
    return Scenario(
        name=file.name or storable(Path(key.file).stem),
        rig=rig,
        duration_s=file.duration_s,
        seed=file.seed,
        truth=lowered(file.truth, key / "truth"),
        control=lowered(file.control, key / "control"),
        commands=file.command,
        log_period_ns=max(1, round(min(1e18, 1e9 / file.log.rate_hz) / rig.period_ns)) * rig.period_ns,
        log_pictures=file.log.pictures,
        require=file.require,
        sections=sections,
        document=document,
        key=key,
        folder=folder,
    )


def _apply(
    document: dict[str, object], rig: dict[str, object], changes: Iterable[tuple[str, object]]
) -> tuple[dict[str, Any], dict[str, Any]]:
    for name, value in changes:
        if name.lower().startswith("rig."):
            rig = override(rig, name[len("rig.") :], value)
        else:
            document = override(document, name, plugins.named(value))
    return document, rig
