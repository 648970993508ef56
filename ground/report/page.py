"""Puts the report together: the verdict first, then the charts, then the events."""

import json
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from airbearing.core import plugins
from airbearing.core.channels import Event
from airbearing.ground import html
from airbearing.ground.html import Html
from airbearing.ground.report import charts, manoeuvres
from airbearing.ground.report.run import Run

_PANELS = "airbearing.ground.report.panels"
_MAX_EVENTS, _MAX_TROUBLE = 600, 60
_LINKS = {"devices": "on the rig's own devices", "import": "imported from a recording"}


def report(runs: Sequence[Run]) -> str:
    drawn = charts.sections(runs)
    panels = [
        import_module(f"{_PANELS}.{name}").panel(run) for name in plugins.names_in(_PANELS) for run in runs
    ]
    first = [drawn.pop(title) for title in ("Attitude", "Error") if title in drawn]
    return html.page(
        " and ".join(run.label for run in runs),
        *map(_verdict, runs),
        *map(manoeuvres.section, runs),
        *first,
        *filter(None, panels),
        *drawn.values(),
        *map(_events, runs),
        subtitle="Airbearing run report" if len(runs) == 1 else "Airbearing runs, overlaid",
    )


def _verdict(run: Run) -> Html:
    summary, header = run.summary, run.log.header
    figures: dict[str, Any] = {
        f"Final error, by the {summary['judged_on']} (deg)": summary["final_error_deg"],
        "Final mode": summary["final_mode"],
        "Duration (s)": summary["duration_s"],
        "Ticks": summary["ticks"],
        "Missed ticks": summary["missed_ticks"],
        "Faults": len(summary["faults"]),
        "Alarms": len(summary["alarms"]),
    }
    if "/truth" in run.log.channels:
        figures["Impacts"] = len(summary["impacts"])
    figures |= {
        f"{name.capitalize()}, p99 (µs)": summary[f"{name}_us"]["p99"]
        for name in ("late", "work")
        if f"{name}_us" in summary
    }
    how = _LINKS.get(header.link, f"simulated over the {header.link} link")
    about = (
        f"Rig {header.rig['name'] or 'unnamed'}, {how}, {'in real time' if header.paced else 'in lockstep'}."
    )
    parts = [
        _first_line(summary),
        html.bullets(failure for failure in summary["failures"][1:20] if failure not in summary["caveats"]),
        html.paragraph(f"{about} Seed {header.seed}, started {header.started}."),
        html.facts(figures),
    ]
    if not run.log.finished:
        parts.append(html.note("The log is cut off; all before the cut is shown."))
    if summary.get("unfinished"):
        parts.append(
            html.note(f"The run ended before these commands did: {', '.join(summary['unfinished'])}.")
        )
    if summary.get("not_judged"):
        parts.append(html.note(f"Not judged, for want of a truth: {', '.join(summary['not_judged'])}."))
    if summary.get("lost_frames"):
        parts.append(html.note(f"{summary['lost_frames']} ticks are missing from the log."))
    parts += [
        html.paragraph(f"{r['name']}, at {r['t_s']:.1f} s: {r['text']}") for r in summary["results"][:20]
    ]
    if summary["requirements"]:
        rows = [
            (r["name"], r["value"], r["limit"], _badge(r["met"], "met", "missed"))
            for r in summary["requirements"]
        ]
        parts.append(html.table(("Requirement", "Result", "Limit", ""), rows))
    if trouble := run.trouble:
        # However many warnings came first, an impact is listed.
        listed = [each for at, each in enumerate(trouble) if at < _MAX_TROUBLE or each[0].text == "impact"]
        lines = [
            (f"{mark.x:.2f}", html.join(html.badge(mark.text, "bad" if mark.grave else "warn"), " ", detail))
            for mark, detail in listed
        ]
        parts.append(html.table(("Time (s)", "Faults, alarms and impacts"), lines))
        if left_out := len(trouble) - len(listed):
            parts.append(html.note(f"{left_out} more are left out; summary.json lists them."))
    return html.section(run.titled("Verdict"), *parts)


def _first_line(summary: dict[str, Any]) -> Html:
    """Green only if something was asked of the run, and there is nothing to add."""
    reasons = "; ".join(dict.fromkeys([*summary["failures"][:1], *summary["caveats"]]))
    if not summary["passed"]:
        word, joint, tone = "Failed", ": ", "bad"
    elif reasons:
        word, joint, tone = "Passed", ", but ", "warn"
    elif summary["requirements"]:
        word, joint, tone = "Passed", "", "good"
    else:
        word, joint, tone = "Passed", ", with no requirement to meet", "plain"
    return html.tag("p", html.tag("b", word), f"{joint}{reasons}.", class_=f"verdict {tone}")


def _badge(good: bool, yes: str, no: str) -> Html:
    return html.badge(yes, "good") if good else html.badge(no, "bad")


def _events(run: Run) -> Html:
    events = [event for event in run.log.events if event.data.get("status") != "accepted"]
    shown = events if len(events) <= _MAX_EVENTS else events[: _MAX_EVENTS // 2] + events[-_MAX_EVENTS // 2 :]
    table = html.table(
        ("Time (s)", "Kind", "Name", "Detail"),
        [(f"{e.t_s:.2f}", _kind(e), e.name, _detail(e)) for e in shown],
    )
    parts = [table]
    if left_out := len(events) - len(shown):
        parts.append(html.note(f"{left_out} events in the middle are left out; `export` has them all."))
    return html.section(run.titled("Events"), *parts)


def _kind(event: Event) -> Html:
    kind = event.data["status"] if event.kind == "answer" else event.kind
    bad = kind in ("fault", "failure", "alarm", "rejected", "failed") and not event.data.get("superseded")
    if event.data.get("action") == "warn" or event.data.get("level") == "caution":
        return html.badge(kind, "warn")
    return html.badge(kind, "bad" if bad else "good" if kind == "done" else "plain")


def _detail(event: Event) -> str:
    values = event.data.get("arguments") or event.data.get("gains")
    shown = json.loads(json.dumps(values or {}), parse_float=lambda text: float(f"{float(text):.4g}"))
    listed = ", ".join(f"{key} = {value}" for key, value in shown.items()) if isinstance(shown, dict) else ""
    return (event.text if event.kind == "note" else ": ".join(filter(None, (event.text, listed))))[:4000]
