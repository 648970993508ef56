"""What the commands that fly a run print."""

import json
import sys
from typing import Any

import typer

from airbearing.core.text import inert_lines


def say(text: str, error: bool = True) -> None:
    """Prints users' text without letting it act on the terminal; by default on standard error."""
    print(inert_lines(text), file=sys.stderr if error else sys.stdout, flush=True)


def conclude(summary: dict[str, Any], as_json: bool) -> None:
    """Prints a run's summary, and exits with its status."""
    if as_json:
        print(json.dumps(summary))
    else:
        say("\n".join(_lines(summary)), error=False)
    for failure in summary["failures"]:
        say(f"airbearing: {failure}")
    raise typer.Exit(0 if summary["passed"] else 1)


def _lines(summary: dict[str, Any]) -> list[str]:
    joint = ", BUT " if summary["passed"] else "; "
    caveats = joint + "; ".join(summary["caveats"]) if summary["caveats"] else ""
    verdict = "PASSED" if summary["passed"] else "FAILED"
    lines = [f"{verdict}: {summary['name']}, {summary['duration_s']:g} s{caveats}"]
    rows = {
        "final mode": summary["final_mode"],
        "ticks": f"{summary['ticks']}, {summary['missed_ticks']} missed",
    }
    if summary["final_error_deg"] is not None:
        rows["final error"] = f"{summary['final_error_deg']:.4g} deg by the {summary['judged_on']}"
    for name in ("late", "work"):
        if figures := summary.get(f"{name}_us"):
            rows[name] = ", ".join(f"{key} {value:.0f} µs" for key, value in figures.items())
    if summary.get("unfinished"):
        rows["unfinished"] = f"the run ended before these did: {', '.join(summary['unfinished'])}"
    if summary.get("not_judged"):
        rows["not judged"] = f"these need a simulator's truth: {', '.join(summary['not_judged'])}"
    if summary.get("lost_frames"):
        rows["lost"] = f"{summary['lost_frames']} ticks are missing from the log"
    lines += [f"  {name:<13}{value}" for name, value in rows.items()]
    lines += [
        f"  {'fault':<13}{f['name']} at {f['t_s']:.2f} s: {f['detail']}" for f in summary["faults"][:20]
    ]
    lines += [
        f"  {'alarm':<13}{a['name']} at {a['t_s']:.2f} s: {a['detail']}" for a in summary["alarms"][:20]
    ]
    lines += [f"  {result['name']:<13}{result['text']}" for result in summary["results"]]
    for outcome in summary["requirements"]:
        value = f"{outcome['value']:.4g}" if isinstance(outcome["value"], float) else outcome["value"]
        value = f"{value} for {outcome['device']}" if "device" in outcome else value
        lines.append(
            f"  {'met' if outcome['met'] else 'MISSED':<13}{outcome['name']} = {value} ({outcome['limit']})"
        )
    return [*lines, f"  {'folder':<13}{summary['folder']}"]
