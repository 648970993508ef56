"""The margins as JSON, as lines for a terminal, and as a page with the Bode plot."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from airbearing.ground import html
from airbearing.tools.studies.margins.curve import FIGURES
from airbearing.tools.studies.margins.measuring import MOST_SATURATED, Axes

_HEADER = ("Axis", "Gain (dB)", "Phase (deg)", "At (rad/s)", "Delay (s)", "Scatter (deg)")
_ROUGH_DEG = 2.0


def figures(axes: Axes) -> dict[str, Any]:
    return {axis: axes[axis].margins() if axis in axes else dict.fromkeys(FIGURES) for axis in "xyz"}


def caveats(sides: Mapping[str, Axes]) -> list[str]:
    found = []
    for side, axes in sides.items():
        for axis, loop in axes.items():
            margins, where = loop.margins(), f"About {axis}, {side}"
            if margins["scatter_deg"] is None:
                found.append(
                    f"{where}: no crossover stands out from the scatter; the loop may not be linear."
                )
            elif margins["scatter_deg"] > _ROUGH_DEG:
                found.append(f"{where}: rough, from noise, friction or pulses; raise strength or periods.")
            elif margins["gain_margin_db"] is None:
                found.append(f"{where}: the phase does not pass -180 deg where it can be measured.")
            if loop.saturated_share > MOST_SATURATED:
                found.append(f"{where}: saturated {loop.saturated_share:.0%} of the time; lower strength.")
    return found


def _rows(sides: Mapping[str, Axes]) -> list[list[str]]:
    return [
        [
            f"{axis} {side}",
            *("-" if value is None else f"{value:.3g}" for value in axes[axis].margins().values()),
        ]
        for axis in "xyz"
        for side, axes in sides.items()
        if axis in axes
    ]


def lines(sides: Mapping[str, Axes]) -> list[str]:
    return ["".join(f"{cell:<14}" for cell in row).rstrip() for row in (_HEADER, *_rows(sides))]


def page(name: str, sides: Mapping[str, Axes]) -> str:
    gains, phases = [], []
    for number, (side, axes) in enumerate(sides.items()):
        for axis, loop in axes.items():
            label, rad_s, colour = f"{axis} {side}", loop.rad_s[loop.trusted], "xyz".index(axis)
            gains.append(html.Curve(label, rad_s, loop.gain_db, "dashed" if number else "line", colour))
            phases.append(replace(gains[-1], y=np.degrees(loop.phase_rad)))
    plots = (
        html.Plot("Gain", "Frequency (rad/s)", "dB", gains, log_x=True, levels=[("0 dB", 0.0)]),
        html.Plot("Phase", "Frequency (rad/s)", "deg", phases, log_x=True, levels=[("-180 deg", -180.0)]),
    )
    about = html.note("The loop is cut at the torque about one axis, with the other two closed.")
    return html.page(
        f"Margins of {name}",
        html.section("Margins", html.table(_HEADER, _rows(sides)), *map(html.note, caveats(sides))),
        html.section("Open loop", about, *map(html.plot, plots)),
    )
