"""Saves the law and gains that a run has been tuned to, as a scenario that starts with them."""

from pathlib import Path

import tomli_w

from airbearing.core.errors import InputError
from airbearing.core.files import relinked
from airbearing.core.protocol import Status
from airbearing.core.tables import lowered
from airbearing.ground.flight_record import FlightRecord

_SWITCHES = ("law", "gains", "actuators")


def save_tuned(record: FlightRecord, status: Status, folder: Path) -> Path:
    """Writes scenario.toml and rig.toml. The script's own changes of law and gains are left out."""
    if not status.law:
        raise InputError("the run has not reported its gains by this time")
    edits = {
        e.data["file"]: e.data["copy"] for e in record.events if (e.kind, e.name) == ("info", "file_edited")
    }
    copies = {name: str(Path(record.folder, copy)) for name, copy in (record.header.files | edits).items()}
    scenario = relinked(record.header.scenario, copies)
    commands = [lowered(command) for command in scenario.get("command", [])]
    control = lowered(scenario.get("control", {}))
    named = [control.get("law", ""), *control.get("laws", []), *(c.get("law", "") for c in commands)]
    law = next((name for name in named if name.rpartition(":")[2].lower() == status.law), status.law)
    scenario["control"] = control | {"law": law, "gains": status.gains}
    if status.actuators:
        scenario["control"]["actuators"] = status.actuators
    scenario["command"] = [command for command in commands if command["name"].lower() not in _SWITCHES]
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder; nothing is ever overwritten")
    folder.mkdir(parents=True, exist_ok=True)
    for name, document in (("rig", record.header.rig), ("scenario", scenario)):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return folder / "scenario.toml"
