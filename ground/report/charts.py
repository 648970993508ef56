"""The report's charts of channels over time. With several runs, each chart overlays them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from airbearing.core.units import for_people
from airbearing.ground import html
from airbearing.ground.html import Curve, Html, Plot
from airbearing.ground.report.run import Run

_POINTS_IN_ALL = 150_000
_NOT_DRAWN = ("t_ns", "valid", "mode")


class Chart(NamedTuple):
    title: str
    channel: str
    fields: tuple[str, ...]
    log_y: bool = False


_SECTIONS = {
    "Error": [
        Chart(
            "Attitude error: from the reference, and from its goal",
            "/error",
            ("attitude_rad", "goal_rad"),
            True,
        ),
        Chart("Attitude, as a quaternion", "/state", ("quat",)),
        Chart("Tilt", "/error", ("tilt_rad",)),
        Chart("Rate error", "/state", ("rate_error_rad_s",)),
    ],
    "Rates": [
        Chart("Body rate", "/state", ("rate_rad_s",)),
        Chart("Reference rate", "/state", ("reference_rate_rad_s",)),
    ],
    "Actuators": [
        Chart("Torque that the law wanted", "/state", ("torque_nm",)),
        Chart("Torque that was commanded", "/state", ("delivered_torque_nm",)),
        Chart("Stored momentum", "/state", ("stored_momentum_nms",)),
        Chart("Wheel speeds", "/wheel", ("speed_rad_s",)),
        Chart("Wheel motor torques", "/wheel_command", ("torque_nm",)),
    ],
    "Estimator": [
        Chart("Residuals", "/residual", ("residual_rad",)),
        Chart(
            "Normalised squared residuals (about one for each axis seen)", "/residual", ("normalised_square",)
        ),
        Chart("Error of the estimate, by the truth", "/error", ("estimate_rad",), True),
        Chart("The filter's own 1σ, in lab axes", "/estimator", ("attitude_sigma_lab_rad",), True),
        Chart("Gyro bias", "/estimator", ("bias_rad_s",)),
    ],
    "Law and devices": [],
    "Timing": [
        Chart("Lateness and work of each tick", "/timing", ("late_us", "work_us"), True),
        Chart("Missed ticks", "/timing", ("missed_ticks",)),
    ],
}
_ROUTINE = {
    "/link",
    "/health",
    "/gyro",
    "/accelerometer",
    "/attitude_sensor",
    "/magnetometer",
    "/inclinometer",
    "/infrared",
}
_OF_ACTUATORS = ("/cmg", "/thruster")


def sections(runs: Sequence[Run]) -> dict[str, Html]:
    planned = {title: list(charts) for title, charts in _SECTIONS.items()}
    for chart in _further(runs):
        planned["Actuators" if chart.channel.startswith(_OF_ACTUATORS) else "Law and devices"].append(chart)
    drawn = {
        title: [(c, curves) for c in charts if (curves := _curves(runs, c))]
        for title, charts in planned.items()
    }
    count = sum(len(curves) for charts in drawn.values() for _, curves in charts)
    most = min(2000, _POINTS_IN_ALL // max(1, count))
    return {
        title: html.section(title, html.grid(*(_draw(chart, curves, most) for chart, curves in charts)))
        for title, charts in drawn.items()
        if charts
    }


def _further(runs: Sequence[Run]) -> list[Chart]:
    """A chart for each field that changes, of the channels that this rig adds."""
    named = _ROUTINE | {chart.channel for charts in _SECTIONS.values() for chart in charts}
    charts = [
        Chart(f"{channel.name} {for_people(column.name)[0]}".replace("_", " "), channel.name, (column.name,))
        for run in runs
        for channel in run.log.header.channels
        if channel.name not in named and not channel.name.startswith("/truth")
        for column in channel.columns
        if column.name not in _NOT_DRAWN
        and any(_changes(curve) for curve in run.curves(channel.name, column.name))
    ]
    return list(dict.fromkeys(charts))


def _changes(curve: Curve) -> bool:
    values = np.asarray(curve.y)
    return len(np.unique(values[np.isfinite(values)])) > 1


def _curves(runs: Sequence[Run], chart: Chart) -> list[Curve]:
    curves = []
    for number, run in enumerate(runs):
        style: Literal["line", "dashed"] = "dashed" if number % 2 else "line"
        for curve in (curve for field in chart.fields for curve in run.curves(chart.channel, field)):
            values = np.asarray(curve.y)
            if np.isfinite(values).any() and not (chart.channel == "/residual" and not values.any()):
                name = f"{run.label}: {curve.name}" if len(runs) > 1 else curve.name
                curves.append(replace(curve, name=name, style=style))
    return curves


def _draw(chart: Chart, curves: list[Curve], most: int) -> Html:
    thinned = [Curve(curve.name, *html.thin(curve.x, curve.y, most), curve.style) for curve in curves]
    return html.plot(
        Plot(chart.title, "time (s)", for_people(chart.fields[0])[1], thinned, log_y=chart.log_y)
    )
