"""The comparison as a terminal table, a web page and JSON."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from airbearing.core.version import VERSION
from airbearing.ground import html
from airbearing.tools.studies.reproduce.experiments import Outcome
from airbearing.tools.studies.reproduce.rows import Row, Verdict

_TONES: dict[Verdict, html.Tone] = {"ok": "good", "partly": "warn", "miss": "bad"}
_COLOURS: dict[Verdict, str] = {"ok": "green", "partly": "yellow", "miss": "bold red"}
_COLUMNS = {
    "stated": "Stated",
    "expected": "Expected",
    "ours": "Ours",
    "sampled": "Sampled",
    "tolerance": "Tolerance",
}
_LEGEND = (
    "Stated: printed in the paper. Expected: from an independent computation of the corrected equations. "
    "Ours: this product's laws and plant, simulated. Sampled: the flight cycle at its tick rate, where ours "
    "assumes continuous control. Partly: ours is as expected, but the paper's claim holds only in part."
)


def tally(outcomes: Sequence[Outcome]) -> Counter[Verdict]:
    return Counter(row.verdict for outcome in outcomes for row in outcome.result.rows)


def as_json(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    counts = tally(outcomes)
    rows = [
        {"paper": outcome.experiment.paper, "experiment": outcome.experiment.name, "quantity": row.quantity}
        | {key: _finite(getattr(row, key)) for key in (*_COLUMNS, "verdict", "remark")}
        for outcome in outcomes
        for row in outcome.result.rows
    ]
    totals = {verdict: counts[verdict] for verdict in _TONES}
    return {"format": 1, "version": VERSION, "passed": not counts["miss"], "counts": totals, "rows": rows}


def print_table(outcome: Outcome, console: Console) -> None:
    rows = outcome.result.rows
    keys = _keys_in_use(rows)
    headers = ("Quantity", *(_COLUMNS[key] for key in keys), "Verdict")
    table = Table(*(Column(name, overflow="fold") for name in headers), box=box.SIMPLE_HEAD, pad_edge=False)
    remarks = list(dict.fromkeys(row.remark for row in rows if row.remark))
    for row in rows:
        mark = f" [{remarks.index(row.remark) + 1}]" if row.remark else ""
        values = (Text(_shown(getattr(row, key))) for key in keys)
        table.add_row(Text(row.quantity + mark), *values, Text(row.verdict, _COLOURS[row.verdict]))
    console.print(Text(f"{outcome.experiment.paper}: {outcome.experiment.title}", "bold"), table)
    for number, remark in enumerate(remarks, 1):
        console.print(Text(f" [{number}] {remark}", "dim"), end="\n\n" if number == len(remarks) else "\n")


def as_page(outcomes: Sequence[Outcome]) -> str:
    overview, sections = [], []
    for paper, group in groupby(outcomes, lambda outcome: outcome.experiment.paper):
        members = list(group)
        counts = tally(members)
        overview.append([html.tag("a", paper, href=f"#{paper}"), *(counts[verdict] for verdict in _TONES)])
        parts = (part for outcome in members for part in _experiment_parts(outcome))
        heading = html.tag("h2", paper, id=paper)
        sections.append(html.tag("section", heading, html.note(members[0].experiment.citation), *parts))
    header = ["Paper", *(html.badge(verdict, tone) for verdict, tone in _TONES.items())]
    return html.page("The papers, reproduced", html.table(header, overview), *sections, subtitle=_LEGEND)


def _experiment_parts(outcome: Outcome) -> Iterator[html.Html]:
    yield html.tag("h3", outcome.experiment.title)
    yield from map(html.paragraph, outcome.experiment.description.split("\n\n"))
    keys = _keys_in_use(outcome.result.rows)
    yield html.table(
        ["Quantity", *(_COLUMNS[key] for key in keys), "Verdict"],
        (
            [
                html.join(row.quantity, html.note(row.remark)),
                *(_shown(getattr(row, key)) for key in keys),
                html.badge(row.verdict, _TONES[row.verdict]),
            ]
            for row in outcome.result.rows
        ),
    )
    yield html.grid(*map(html.plot, outcome.result.plots))


def _keys_in_use(rows: Sequence[Row]) -> list[str]:
    return [k for k in _COLUMNS if k == "stated" or any(getattr(row, k) not in (None, "") for row in rows)]


def _shown(value: float | str | None) -> str:
    if value is None:
        return "–"
    return value if isinstance(value, str) else f"{value:.5g}"


def _finite(value: float | str | None) -> float | str | None:
    if value is None or isinstance(value, str):
        return value
    return float(value) if math.isfinite(value) else None
