"""A run's folder: its log, its summary, and copies of what it was run from."""

import contextlib
import json
import re
import shutil
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from airbearing.core.channels import Channel
from airbearing.core.files import relinked
from airbearing.core.log.reader import LOG_NAME, Header, Log
from airbearing.core.tables import Key, dump, parse
from airbearing.core.version import VERSION
from airbearing.drivers.rig import parse_rig
from airbearing.tools.results import results_folder
from airbearing.tools.run.error_channel import ERROR
from airbearing.tools.run.judge import Judge
from airbearing.tools.run.requirements import Require
from airbearing.tools.run.scenario import Scenario, parse_scenario

if TYPE_CHECKING:
    from airbearing.tools.run.assembly import Assembly

SUMMARY_NAME = "summary.json"
_SUMMARY_FORMAT = 1


def start_folder(assembly: "Assembly", out: Path | None) -> tuple[Path, Header]:
    plan = assembly.plan
    return new_folder(
        plan.scenario, assembly.cycle.context.files, assembly.channels, plan.link, plan.paced, out
    )


def new_folder(
    scenario: Scenario,
    files: Mapping[str, Path],
    channels: list[Channel],
    link: str,
    paced: bool,
    out: Path | None,
) -> tuple[Path, Header]:
    folder = results_folder(out, re.sub(r"[^\w-]+", "-", scenario.name).strip("-")[:60] or "run")
    # Of two runs that found the same folder empty at the same moment, this stops the second.
    (folder / "rig.toml").touch(exist_ok=False)
    copies = {}
    for number, (name, path) in enumerate(files.items()):
        copies[name] = f"files/{number}/{path.name}"
        (folder / copies[name]).parent.mkdir(parents=True)
        shutil.copyfile(path, folder / copies[name])
    document = dump(scenario.document) | {"name": scenario.name, "rig": "rig.toml", "seed": scenario.seed}
    for name, content in (("rig", scenario.rig.document()), ("scenario", relinked(document, copies))):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    header = Header(
        version=VERSION,
        name=scenario.name,
        started=datetime.now().astimezone().isoformat(timespec="seconds"),
        seed=scenario.seed,
        link=link,
        paced=paced,
        rig=scenario.rig.document(),
        scenario=document,
        files=copies,
        channels=[*channels, ERROR],
    )
    return folder, header


def summary_of(header: Header, judge: Judge, folder: Path, **more: Any) -> dict[str, Any]:
    about = {"format": _SUMMARY_FORMAT, "name": header.name, "folder": str(folder), "seed": header.seed}
    return about | {"link": header.link, "paced": header.paced} | judge.summary() | more


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    partial = folder / f"{SUMMARY_NAME}.part"
    partial.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    partial.replace(folder / SUMMARY_NAME)


def read_summary(log: Log) -> dict[str, Any]:
    """The run's own summary, or, if the run was cut off or the log stands alone, one made from the log."""
    path = log.path.with_name(SUMMARY_NAME)
    if log.finished and log.path.name == LOG_NAME and path.is_file():
        with contextlib.suppress(ValueError, TypeError, KeyError):
            summary = dict(json.loads(path.read_text(encoding="utf-8")))
            if (summary["format"], summary["name"]) == (_SUMMARY_FORMAT, log.header.name):
                # A summary from before impacts were looked for would hide one that its log holds.
                return summary if "impacts" in summary else _judged_again(log) | summary
    return _judged_again(log)


def _judged_again(log: Log) -> dict[str, Any]:
    key = Key(str(log.path), "require")
    require = parse(Require, log.header.scenario.get("require", {}), key)
    judge = Judge(require, log.header.channels, key)
    needed = {"/state", "/truth", "/timing", *(limit.name for limit in require.channel)}
    judge.take({}, [event for event in log.events if event.name == "ending" and event.kind == "info"])
    for block in log.blocks(needed & log.channels.keys() - {ERROR.name}):
        judge.take(block, [])
    judge.take({}, log.events)
    return summary_of(log.header, judge, log.path.parent)


def logged_scenario(log: Log) -> Scenario:
    """The scenario and rig that a log was run from."""
    folder, key = log.path.parent.absolute(), Key(str(log.path))
    return parse_scenario(log.header.scenario, parse_rig(log.header.rig, key / "rig", folder), key, folder)
