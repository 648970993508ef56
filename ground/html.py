"""Self-contained HTML pages that open with no network: the house style, tables and charts.

Every function escapes what it is given, unless that is already `Html`, so a user's text stays text.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.version import VERSION

Tone = Literal["good", "bad", "warn", "plain"]

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b6b6b", "#7b3294")
"""Series colours that stay apart for colour-blind readers."""

_GRAVE, _MILD = "#b42318", "#a56a00"
_CROWDED_SHARE = 0.035
_NEARING_SHARE = 0.25
"""A level is in view at first if a curve goes this far towards it. Any further off, it would flatten them."""

_AXIS = {"gridcolor": "#e8ebef", "zerolinecolor": "#c9ced6", "automargin": True, "exponentformat": "e"}
_TEMPLATE = {
    "layout": {
        "colorway": PALETTE,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1c2430"},
        "margin": {"l": 60, "r": 36, "t": 16, "b": 44},
        "modebar": {"orientation": "v"},
        "legend": {"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom"},
        "xaxis": _AXIS,
        "yaxis": _AXIS | {"minorloglabels": "complete"},
    }
}
_DRAW_CHARTS = """
for (const source of document.querySelectorAll("script.figure")) {
  const {data, layout} = JSON.parse(source.textContent);
  // plotly would otherwise offer to upload the chart to its cloud.
  const options = {responsive: true, displaylogo: false, showSendToCloud: false};
  Plotly.newPlot(source.previousElementSibling, data, layout, options);
}
"""


class Html(str):
    """Markup that is safe to put in a page as it is."""


def join(*parts: object) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    """An element. Write `class_` for `class`."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>{join(*children)}</{name}>")


def section(title: str, *parts: object) -> Html:
    return tag("section", tag("h2", title), *parts)


def paragraph(*parts: object) -> Html:
    return tag("p", *parts)


def note(*parts: object) -> Html:
    """Small print."""
    return tag("p", *parts, class_="note")


def bullets(items: Iterable[object]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def code(text: str) -> Html:
    """A block to copy: a command, or lines for a rig file."""
    return tag("pre", text)


def badge(text: str, tone: Tone = "plain") -> Html:
    return tag("span", text, class_=f"badge {tone}")


def facts(values: Mapping[str, object]) -> Html:
    """Headline figures, as a row of labelled tiles."""
    tiles = (tag("div", tag("dt", label), tag("dd", cell(value))) for label, value in values.items())
    return tag("dl", *tiles, class_="facts")


def cell(value: object) -> Html:
    """A value for display: four significant digits, and a dash for what is missing."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return Html("–")
    return join(f"{value:.4g}" if isinstance(value, float) else value)


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell(value)) for value in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def grid(*parts: object) -> Html:
    """Charts side by side where the window is wide enough."""
    return tag("div", *parts, class_="grid")


def chart_text(text: str) -> str:
    """Text for a trace name or axis title, where plotly would otherwise act on tags."""
    return escape(text, quote=False)


def chart(figure: Any, title: str = "", height_px: int = 340) -> Html:
    """A plotly figure, or a dict of its `data` and `layout`. Pass users' text in it through `chart_text`."""
    from plotly.utils import PlotlyJSONEncoder

    content = figure if isinstance(figure, dict) else figure.to_dict()
    layout = {**content.get("layout", {}), "template": _TEMPLATE}
    source = json.dumps({"data": content["data"], "layout": layout}, cls=PlotlyJSONEncoder)
    return tag(
        "figure",
        tag("figcaption", title),
        tag("div", class_="chart", style=f"height:{height_px}px"),
        tag("script", Html(source.replace("<", "\\u003c")), type="application/json", class_="figure"),
    )


@dataclass(frozen=True)
class Curve:
    name: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "dotted", "points", "faint"] = "line"
    """Faint curves are a grey background of many runs; those of one name share a legend entry."""
    colour: int | None = None
    """In the palette; by default the next."""


class Mark(NamedTuple):
    """A named moment. A grave one has its name written out, and the rest show theirs to the pointer."""

    x: float
    text: str
    grave: bool


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_y: bool = False
    log_x: bool = False
    levels: Sequence[tuple[str, float]] = ()
    """Limits, each a name and the height of its line."""
    marks: Sequence[Mark] = ()


def plot(description: Plot) -> Html:
    """A chart of curves. Long ones are thinned, keeping their peaks."""
    traces: list[dict[str, Any]] = []
    for curve in description.curves:
        x, y = thin(curve.x, curve.y, 400 if curve.style == "faint" else 4000)
        name = chart_text(curve.name)
        trace: dict[str, Any] = {"x": _short(x), "y": _short(y), "name": name, "legendgroup": name}
        trace["showlegend"] = all(other["name"] != name for other in traces)
        trace["mode"] = "markers" if curve.style == "points" else "lines"
        if curve.style == "faint":
            trace |= {"line": {"color": "rgba(110,120,135,0.4)", "width": 1}, "hoverinfo": "skip"}
        else:
            number = sum("marker" in other for other in traces) if curve.colour is None else curve.colour
            trace["marker"] = {"color": (colour := PALETTE[number % len(PALETTE)])}
            trace["line"] = {
                "color": colour,
                "dash": {"dashed": "dash", "dotted": "dot"}.get(curve.style, "solid"),
            }
        traces.append(trace)
    layout: dict[str, Any] = {
        axis: {"title": {"text": chart_text(label)}, "type": "log" if log else "linear"}
        for axis, label, log in (
            ("xaxis", description.x_label, description.log_x),
            ("yaxis", description.y_label, description.log_y),
        )
    }
    if description.levels or description.marks:
        _annotate(layout, description, traces)
    return chart({"data": traces, "layout": layout}, description.title)


def _annotate(layout: dict[str, Any], description: Plot, traces: list[dict[str, Any]]) -> None:
    xs, ys = (np.array([value for trace in traces for value in trace[axis]]) for axis in "xy")
    if not len(ys := ys[np.isfinite(ys)]):
        return
    layout |= {"shapes": [], "annotations": [], "showlegend": True}

    def add(colour: str, dash: str, line: dict[str, Any], label: dict[str, Any]) -> None:
        layout["shapes"].append({"type": "line", "line": {"color": colour, "width": 1, "dash": dash}} | line)
        font = {"color": colour, "size": 11}
        layout["annotations"].append({"showarrow": False, "font": font} | label)

    for at, (name, y) in enumerate(description.levels):
        # Labels take turns at either end, since a limit may lie close to the next.
        label = {"text": chart_text(name), "xref": "paper", "x": at % 2, "y": y, "yanchor": "bottom"}
        add(_GRAVE, "dash", {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y}, label)
    if description.levels:
        seen = [ys.min(), ys.max()]
        seen += [y for _, y in description.levels if not y or max(end / y for end in seen) > _NEARING_SHARE]
        margin = 0.1 * (np.ptp(seen) or abs(seen[0]) or 1.0)
        layout["yaxis"]["range"] = [min(seen) - margin, max(seen) + margin]
    for group in _grouped(description.marks, _CROWDED_SHARE * np.ptp(xs)):
        # An impact or a fault says more than the warnings before it.
        chief = max(reversed(group), key=lambda mark: mark.grave)
        hover = "<br>".join(chart_text(f"{mark.x:.2f}: {mark.text}") for mark in group[:10])
        label = {"text": "▼", "hovertext": hover, "x": chief.x, "yref": "paper", "y": 1, "yanchor": "top"}
        if chief.grave:
            text = chief.text + f" +{len(group) - 1}" * (len(group) > 1)
            label |= {"text": chart_text(text), "textangle": -90, "xanchor": "right"}
        else:
            label["xanchor"] = "center"
        line = {"yref": "paper", "y0": 0, "y1": 1, "x0": chief.x, "x1": chief.x}
        add(_GRAVE if chief.grave else _MILD, "dot", line, label)


def _grouped(marks: Sequence[Mark], gap: float) -> list[list[Mark]]:
    """Marks whose labels would overlap go together."""
    groups: list[list[Mark]] = []
    for mark in sorted(marks):
        if groups and mark.x - groups[-1][0].x <= gap:
            groups[-1].append(mark)
        else:
            groups.append([mark])
    return groups


def thin(x: ArrayLike, y: ArrayLike, most: int) -> tuple[np.ndarray, np.ndarray]:
    """About `most` points of a curve: its ends, and the lowest and highest of each stretch."""
    xs, ys = np.asarray(x, float), np.asarray(y, float)
    if len(ys) <= most:
        return xs, ys
    width = math.ceil(2 * len(ys) / most)
    stretches = np.pad(ys, (0, -len(ys) % width), mode="edge").reshape(-1, width)
    starts, missing = np.arange(len(stretches)) * width, np.isnan(stretches)
    lowest = starts + np.where(missing, np.inf, stretches).argmin(axis=1)
    highest = starts + np.where(missing, -np.inf, stretches).argmax(axis=1)
    kept = np.unique(np.concatenate([[0, len(ys) - 1], lowest, highest]))
    return xs[kept], ys[kept]


def _short(values: np.ndarray) -> list[float]:
    return [float(f"{value:.8g}") for value in values]


def page(title: str, *parts: object, subtitle: str = "") -> str:
    """A whole document; write it as UTF-8. plotly is embedded once, and only if there is a chart."""
    body = tag(
        "main",
        tag("header", tag("h1", title), note(subtitle)),
        *parts,
        tag("footer", f"Airbearing {VERSION}"),
    )
    scripts = Html()
    if '<div class="chart"' in body:
        from plotly.offline import get_plotlyjs

        scripts = join(tag("script", Html(get_plotlyjs())), tag("script", Html(_DRAW_CHARTS)))
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html('<link rel="icon" href="data:,">'),
        tag("title", title),
        tag("style", Html(files("airbearing.ground").joinpath("page.css").read_text(encoding="utf-8"))),
    )
    return "<!doctype html>\n" + tag("html", head, tag("body", body, scripts), lang="en")
