"""What a calibration finds, and how it is shown: as text, as JSON and as a page."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.errors import InputError
from airbearing.core.units import split_unit
from airbearing.ground import html
from airbearing.tools.terminal import say

NOT_EXCITED = "not excited"
_FORMAT = 1


@dataclass
class Findings:
    """Throughout, NaN stands for a value that the data do not excite."""

    title: str
    data: dict[str, Any] = field(default_factory=dict)
    rows: list[tuple[str, str]] = field(default_factory=list)
    stated: dict[str, str] = field(default_factory=dict)
    """By a row's label: what the rig has at present."""
    rig_lines: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    plots: list[html.Plot] = field(default_factory=list)

    def show(self, label: str, value: float, sigma: float, key: str, stated: float | None = None) -> None:
        """Adds a row for a value in SI, in the unit that ends the rig's `key`."""
        unit = split_unit(key)[1]
        assert unit is not None
        if math.isnan(value):
            self.rows.append((label, NOT_EXCITED))
        else:
            self.rows.append((label, f"{_with_sigma(value / unit.in_si, sigma / unit.in_si)} {unit.label}"))
        if stated is not None:
            self.stated[label] = f"{stated / unit.in_si:.6g} {unit.label}"

    def paste(self, heading: str, keys: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> None:
        """Adds a table of the rig. Each key has what was found and what the rig states, both in SI."""
        lines = []
        for key, (found, stated) in keys.items():
            missing, unit = np.isnan(found), split_unit(key)[1]
            if not missing.all():
                remark = "  # as before where not excited" * bool(missing.any())
                lines.append(
                    f"{key} = {_toml(np.where(missing, stated, found) / (unit.in_si if unit else 1))}{remark}"
                )
        self.rig_lines += [heading, *lines] if lines else []

    def document(self) -> dict[str, Any]:
        missing = [label for label, text in self.rows if text == NOT_EXCITED]
        rest = {"not_excited": missing, "rig_lines": self.rig_lines, "notes": self.notes}
        return {"format": _FORMAT} | _plain(self.data) | rest  # type: ignore[no-any-return]

    def text(self) -> str:
        width, text_width = (max(map(len, column)) + 2 for column in zip(*self.rows, strict=True))
        parts = [f"{self.title} (±1σ)"]
        for label, text in self.rows:
            beside = f"rig: {self.stated[label]}" if label in self.stated else ""
            parts.append(f"  {label:<{width}}{text:<{text_width}}{beside}".rstrip())
        parts += ["", *self.notes] if self.notes else []
        return "\n".join(parts + (["", "For the rig:", *self.rig_lines] if self.rig_lines else []))

    def page(self, subtitle: str) -> str:
        rows = [(label, text, self.stated.get(label, "")) for label, text in self.rows]
        table = html.table(["", "Value ± 1σ", "In the rig"], rows)
        parts = [html.section("Result", table, html.bullets(self.notes))]
        if self.rig_lines:
            parts.append(html.section("For the rig", html.code("\n".join(self.rig_lines))))
        if self.plots:
            parts.append(html.section("Fit", html.grid(*map(html.plot, self.plots))))
        return html.page(self.title, *parts, subtitle=subtitle)


def publish(findings: Findings, run: Path, name: str, out: Path | None, as_json: bool) -> None:
    """Writes the page, by default beside the log, and prints the result."""
    if out is not None and out.exists():
        raise InputError(f"{out} exists, and results are never overwritten; give another --out")
    path = out or (run if run.is_dir() else run.parent) / f"calibration-{name}.html"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(findings.page(str(run)), encoding="utf-8")
    if as_json:
        print(json.dumps(findings.document() | {"page": str(path)}))
    else:
        say(f"{findings.text()}\n\nPlots: {path}", error=False)


def table_heading(kind: str, name: str) -> str:
    return f"[[{kind}]]  # {json.dumps(name)}"


def _with_sigma(value: float, sigma: float) -> str:
    """To the second digit of the uncertainty."""
    if not sigma > 0:
        return f"{value:.6g} ± 0"
    largest = math.floor(math.log10(max(abs(value), sigma)))
    power = largest if largest < -3 else 0
    digits = min(max(0, 1 - math.floor(math.log10(sigma)) + power), 9)
    text = f"{value / 10**power:.{digits}f} ± {sigma / 10**power:.{digits}f}"
    return f"({text})e{power}" if power else text


def _toml(values: Any) -> str:
    return f"[{', '.join(map(_toml, values))}]" if np.ndim(values) else repr(float(f"{values:.6g}"))


def _plain(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray | list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and math.isnan(value) else value
