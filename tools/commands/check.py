"""`airbearing check`."""

import json
from typing import Annotated

from typer import Exit, Option

from airbearing.tools.commands._options import AsJson, ScenarioName, Sets
from airbearing.tools.terminal import say


def command(
    scenario: ScenarioName,
    devices: Annotated[
        bool, Option("--devices", help="List the ports, and probe each serial device.")
    ] = False,
    emulated: Annotated[bool, Option("--emulated", help="Probe emulators in place of the devices.")] = False,
    sets: Sets = None,
    as_json: AsJson = False,
) -> None:
    """Validate a scenario and its rig, and say what the rig can do. Nothing moves."""
    from airbearing.tools.check import bring_up
    from airbearing.tools.check.rig_facts import facts_of
    from airbearing.tools.run.assembly import Plan
    from airbearing.tools.run.scenario import changes_from, load_scenario
    from airbearing.tools.run.warm_up import assemble

    loaded = load_scenario(scenario, changes_from(sets))
    ports = bring_up.budget(loaded.rig)
    facts = facts_of(assemble(Plan(loaded, "serial" if ports else "direct"))) | {"serial": ports}
    probe = bring_up.probe(loaded, emulated) if devices or emulated else None
    if as_json:
        print(json.dumps({"valid": True} | facts | ({"probe": probe} if probe else {})))
    else:
        warnings = [f"warning: {text}" for text in facts.pop("warnings", ())]
        lines = [f"{loaded.key.file} and {loaded.rig.key.file} are valid.", *_lines(facts), *warnings]
        say("\n".join([*lines, *(bring_up.lines_of(probe) if probe else ())]), error=False)
    raise Exit(1 if probe and not probe["passed"] else 0)


def _lines(facts: dict[str, object], indent: str = "  ") -> list[str]:
    lines = []
    for name, value in facts.items():
        if isinstance(value, dict):
            lines += [f"{indent}{name}", *_lines(value, indent + "  ")] if value else []
        else:
            lines.append(f"{indent}{name:<{36 - len(indent)}} {_shown(value)}")
    return lines


def _shown(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value))
    return f"{value:.4g}" if isinstance(value, float) else "unlimited" if value is None else str(value)
