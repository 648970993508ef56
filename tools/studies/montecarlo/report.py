"""A study's findings as JSON, as lines for the terminal, and as a page."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from airbearing.core.vector import Array
from airbearing.ground import html
from airbearing.tools.studies.montecarlo.findings import PERCENTILES, Findings
from airbearing.tools.studies.montecarlo.journal import Outcome
from airbearing.tools.studies.montecarlo.statistics import CONFIDENCE
from airbearing.tools.studies.montecarlo.study import Study

_TITLES = {
    "error_deg": ("Attitude error", "deg"),
    "rate_deg_s": ("Rate", "deg/s"),
    "estimate_error_deg": ("Error of the estimate", "deg"),
}
_SPREAD = {"mean": "Mean", "p0": "Least", "p5": "5%", "p50": "Median", "p95": "95%", "p100": "Greatest"}
_MOST_DRIVERS = 12
_MOST_POINTS = 2000


def summary_of(study: Study, findings: Findings, rerun: Callable[[Outcome], str]) -> dict[str, Any]:
    def brief(outcome: Outcome) -> dict[str, Any]:
        about = {name: getattr(outcome, name) for name in ("run", "seed", "verdict", "reason", "figures")}
        return about | {"command": rerun(outcome)}

    return {
        "format": 1,
        "name": study.scenario.name,
        "seed": study.scenario.seed,
        "runs": findings.runs,
        "passed": findings.pass_rate >= study.settings.min_pass_rate,
        "counts": dict(findings.counts),
        "pass_rate": findings.pass_rate,
        "pass_rate_interval": findings.interval,
        "confidence": CONFIDENCE,
        "figures": findings.spread(),
        "drivers": [asdict(driver) for driver in findings.drivers],
        "as_built": study.settings.as_built,
        "feared": findings.feared,
        "faults": dict(sorted(findings.faults.items(), key=lambda item: -item[1]["runs"])),
        "worst": brief(findings.worst),
        "crashes": [brief(outcome) for outcome in findings.crashes],
    }


def _rate(summary: dict[str, Any]) -> str:
    low, high = summary["pass_rate_interval"]
    return f"{summary['pass_rate']:.1%} ({low:.1%} to {high:.1%} at {CONFIDENCE:.0%} confidence)"


def _fear(summary: dict[str, object]) -> str:
    return str(summary["feared"] or "no one difference beyond chance; more runs may show one")


def _told(run: dict[str, Any]) -> str:
    return f"run {run['run']}, {run['verdict']}" + f": {run['reason']}" * bool(run["reason"])


def as_lines(summary: dict[str, Any]) -> Iterator[str]:
    counts = ", ".join(f"{count} {verdict}" for verdict, count in summary["counts"].items())
    verdict = "PASSED" if summary["passed"] else "FAILED"
    yield f"{verdict}: {summary['name']}, {summary['runs']} runs: {counts}"
    yield f"  pass rate    {_rate(summary)}"
    for name, spread in summary["figures"].items():
        yield f"  figure       {name}: " + "mean {mean:.4g}, from {p0:.4g} to {p100:.4g}".format(**spread)
    if drivers := [driver["input"] for driver in summary["drivers"] if driver["significant"]]:
        yield f"  driven by    {', '.join(drivers[:5])}"
    if summary["as_built"]:
        yield f"  fears most   {_fear(summary)}"
    for name, tally in summary["faults"].items():
        yield f"  fault        {name}: in {tally['runs']} of the runs, of which {tally['failed']} failed"
    for crash in summary["crashes"][:3]:
        yield f"  crash        {_told(crash)}"
    yield f"  worst        {_told(summary['worst'])}"
    yield f"  rerun it     {summary['worst']['command']}"
    yield f"  table        {summary['table']}"
    yield f"  report       {summary['report']}"


def as_page(study: Study, findings: Findings, summary: dict[str, Any]) -> str:
    verdict = html.badge("passed", "good") if summary["passed"] else html.badge("failed", "bad")
    counts = {verdict.capitalize(): count for verdict, count in summary["counts"].items()}
    bands = [
        _band_chart(name, band, study.scenario.duration_s, findings.worst)
        for name, band in findings.bands().items()
    ]
    figures = ([name, *(spread[key] for key in _SPREAD)] for name, spread in summary["figures"].items())
    crashes = [part for crash in summary["crashes"] for part in _run_parts(crash)]
    tallies = [[name, tally["runs"], tally["failed"]] for name, tally in summary["faults"].items()]
    faults = html.table(["Fault", "Runs that raised it", "Of those, failed"], tallies)
    fear = {"As built, it fears most": _fear(summary)} if summary["as_built"] else {}
    return html.page(
        f"Monte Carlo study of {summary['name']}",
        html.paragraph(
            verdict, f" The pass rate is {_rate(summary)}; {study.settings.min_pass_rate:.1%} is required."
        ),
        html.facts({"Runs": findings.runs} | counts | fear),
        html.section(
            "Percentile bands", html.grid(*bands), html.table(["Figure", *_SPREAD.values()], figures)
        ),
        html.section("What drives failure", *_driver_parts(study, findings)),
        html.section("Faults", faults if tallies else html.paragraph("No run raised a fault.")),
        html.section("The worst case", *_run_parts(summary["worst"])),
        *([html.section("The first crashes", *crashes)] if crashes else []),
        subtitle=f"Simulated, with seed {summary['seed']}. Every run is listed in runs.csv.",
    )


def _run_parts(run: dict[str, Any]) -> list[html.Html]:
    return [html.paragraph(f"This reruns {_told(run)}."), html.code(run["command"])]


def _band_chart(name: str, band: Array, duration_s: float, worst: Outcome) -> html.Html:
    (title, unit), all_t_s = _TITLES[name], np.linspace(0, duration_s, band.shape[1])
    known = np.isfinite(band[0])
    t_s, rows, traces = all_t_s[known].tolist(), band[:, known].tolist(), []
    for outer in range(len(PERCENTILES) // 2):
        edge = {"x": t_s, "mode": "lines", "line": {"width": 0}, "legendgroup": outer}
        label = f"{PERCENTILES[outer]} to {PERCENTILES[-1 - outer]}%"
        shade = {"fill": "tonexty", "fillcolor": f"rgba(0,114,178,{0.12 + 0.08 * outer})"}
        traces += [
            edge | {"y": rows[outer], "name": label, "showlegend": False},
            edge | shade | {"y": rows[-1 - outer], "name": label},
        ]
    traces.append({"x": t_s, "y": rows[len(rows) // 2], "name": "median", "line": {"color": html.PALETTE[0]}})
    if name in worst.curves:
        line = {"color": html.PALETTE[1], "width": 1}
        traces.append({"x": all_t_s.tolist(), "y": worst.curves[name], "name": "worst run", "line": line})
    spans_decades = np.nanmax(band) > 30 * np.nanmedian(band[len(band) // 2]) > 0
    layout = {
        "xaxis": {"title": {"text": "time, s"}},
        "yaxis": {"title": {"text": unit}, "type": "log" if spans_decades else "linear"},
    }
    return html.chart({"data": traces, "layout": layout}, title)


def _driver_parts(study: Study, findings: Findings) -> Iterator[html.Html]:
    if not findings.drivers:
        yield html.paragraph("No input varied: the runs differ in their seeds alone.")
        return
    yield html.note(
        "Separation is 1 where a threshold on the input splits failed runs from passed ones, and 0 if all "
        "ended alike. Correlation is by rank, with how close a run came to its limits."
    )
    yield html.table(
        ["Input", "Separation", "Correlation", "Beyond chance"],
        (
            [
                d.input,
                f"{d.separation:.2f}",
                f"{d.correlation:+.2f}",
                html.badge("yes", "warn") if d.significant else "no",
            ]
            for d in findings.drivers[:_MOST_DRIVERS]
        ),
    )
    shown = np.arange(findings.runs) < _MOST_POINTS
    groups = {"passed": shown & ~findings.failed, "failed": shown & findings.failed}
    label = "share of the tightest limit" if study.scenario.require.limits() else "final error, deg"
    plots = []
    strongest_by_key = {d.input.partition(" (")[0]: d for d in reversed(findings.drivers)}.values()
    for driver in [d for d in findings.drivers if d in strongest_by_key][:2]:
        values = findings.inputs[driver.input]
        points = [
            html.Curve(name, values[runs], findings.strain[runs], "points") for name, runs in groups.items()
        ]
        plots.append(html.plot(html.Plot("Each run against an input", driver.input, label, points)))
    yield html.grid(*plots)
