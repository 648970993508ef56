"""The report's charts of channels over time. With several runs, each chart overlays them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from airbearing.core.units import for_people
from airbearing.ground import html
from airbearing.ground.html import Curve, Html, Plot
from airbearing.ground.quantities import limits_of, shown_as
from airbearing.ground.report.run import ANGLES, Run

_POINTS_IN_ALL = 150_000
_NOT_DRAWN = ("t_ns", "valid", "mode")
_SOURCES = ("truth", "estimate", "reference")
_Style = Literal["line", "dashed", "dotted"]


class Series(NamedTuple):
    channel: str
    field: str
    source: str = ""
    """One of `_SOURCES`, for a chart that compares them. It then names the curve and sets its colour."""


class Chart(NamedTuple):
    title: str
    series: tuple[Series, ...]
    log_y: bool = False


def _chart(title: str, channel: str, *fields: str, log_y: bool = False) -> Chart:
    return Chart(title, tuple(Series(channel, field) for field in fields), log_y)


def _compared(title: str, true: tuple[str, str], *of_state: str, log_y: bool = False) -> Chart:
    """The truth's channel and field, then the state's fields for the estimate and any reference."""
    others = (Series("/state", field, source) for field, source in zip(of_state, _SOURCES[1:], strict=False))
    return Chart(title, (Series(*true, "truth"), *others), log_y)


_SECTIONS = {
    "Attitude": [
        *(
            _compared(a.capitalize(), ("/truth", f"{a}_rad"), f"{a}_rad", f"reference_{a}_rad")
            for a in ANGLES
        ),
        _compared("Tilt", ("/error", "tilt_rad"), "tilt_rad"),
    ],
    "Error": [
        _compared("Angle from the reference", ("/error", "attitude_rad"), "error_rad", log_y=True),
        _chart("Angle from the goal, by the {judge}", "/error", "goal_rad", log_y=True),
    ],
    "Rates": [
        _compared("Size of the body rate", ("/truth", "rate_size_rad_s"), "rate_size_rad_s"),
        _chart("Body rate, by the truth", "/truth", "rate_rad_s"),
        _chart("Body rate, by the estimate", "/state", "rate_rad_s"),
        _chart("Rate error, by the estimate", "/state", "rate_error_rad_s"),
        _chart("Reference rate", "/state", "reference_rate_rad_s"),
    ],
    "Actuators": [
        _chart("Torque that the law wanted", "/state", "torque_nm"),
        _chart("Torque that was commanded", "/state", "delivered_torque_nm"),
        _chart("Stored momentum, by the readings", "/state", "stored_momentum_nms"),
        _chart("Wheel speeds, as read", "/wheel", "speed_rad_s"),
        _chart("Wheel motor torques, as commanded", "/wheel_command", "torque_nm"),
    ],
    "Estimator": [
        _chart("Residuals", "/residual", "residual_rad"),
        _chart(
            "Normalised squared residuals (about one for each axis seen)", "/residual", "normalised_square"
        ),
        _chart("Error of the estimate, by the truth", "/error", "estimate_rad", log_y=True),
        _chart("The filter's own 1σ, in lab axes", "/estimator", "attitude_sigma_lab_rad", log_y=True),
        _chart("Gyro bias, by the estimate", "/estimator", "bias_rad_s"),
        _chart("Attitude as a quaternion, by the estimate", "/state", "quat"),
        _chart("Learnt offset of each sensor", "/learnt", "disagreement_rad"),
        _chart("Learnt noise, over the rig's", "/learnt", "noise_ratio"),
        _chart("Learnt delay, beyond what is stated", "/learnt", "delay_s"),
        _chart("How much more the true tilt may be", "/estimator", "tilt_doubt_rad"),
    ],
    "Law and devices": [],
    "Timing": [
        _chart("Lateness and work of each tick", "/timing", "late_us", "work_us", log_y=True),
        _chart("Missed ticks", "/timing", "missed_ticks"),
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
        of_actuators = chart.series[0].channel.startswith(_OF_ACTUATORS)
        planned["Actuators" if of_actuators else "Law and devices"].append(chart)
    drawn = {
        title: [(c, curves) for c in charts if (curves := _curves(runs, c))]
        for title, charts in planned.items()
    }
    count = sum(len(curves) for charts in drawn.values() for _, curves in charts)
    most = min(2000, _POINTS_IN_ALL // max(1, count))
    return {
        title: html.section(title, html.grid(*(_draw(runs, chart, curves, most) for chart, curves in charts)))
        for title, charts in drawn.items()
        if charts
    }


def _further(runs: Sequence[Run]) -> list[Chart]:
    """A chart for each field that changes, of the channels that this rig adds."""
    named = _ROUTINE | {s.channel for charts in _SECTIONS.values() for chart in charts for s in chart.series}
    charts = [
        _chart(f"{channel.name} {for_people(column.name)[0]}".replace("_", " "), channel.name, column.name)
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
    """None at all if they are all zero throughout."""
    curves = []
    for number, run in enumerate(runs):
        for series in chart.series:
            # Without a truth, `/error` is by the estimate.
            if series.source == "truth" and "/truth" not in run.log.channels:
                continue
            for curve in _telling(run, series):
                style: _Style = "dashed" if number % 2 else "line"
                name, colour = series.source or curve.name, None
                if series.source:
                    at = _SOURCES.index(series.source)
                    # Runs differ in colour; so do the sources of a run that stands alone.
                    style, colour = get_args(_Style)[at], number if run.overlaid else (0, 1, 6)[at]
                    style = "line" if style == "dashed" and "/truth" not in run.log.channels else style
                name = f"{run.label}: {name}" if run.overlaid else name
                curves.append(replace(curve, name=name, style=style, colour=colour))
    if not any(np.nan_to_num(curve.y).any() for curve in curves):
        return []
    return _in_one_turn(curves) if chart.series[0].field in ("yaw_rad", "roll_rad") else curves


def _telling(run: Run, series: Series) -> list[Curve]:
    """Without those of sensors that the filter never used."""
    curves = [curve for curve in run.curves(series.channel, series.field) if np.isfinite(curve.y).any()]
    if series.channel == "/learnt":
        used = {curve.name for curve in run.curves("/learnt", "in_use") if np.any(curve.y)}
        return [curve for curve in curves if curve.name in used]
    return [curve for curve in curves if series.channel != "/residual" or np.any(curve.y)]


def _in_one_turn(curves: list[Curve]) -> list[Curve]:
    """Moves the jump at ±180° to where no curve goes, so that a hold there does not fill the chart."""
    values_deg = np.concatenate([np.asarray(curve.y) for curve in curves])
    values_deg = np.sort(values_deg[np.isfinite(values_deg)])
    gaps_deg = np.diff(values_deg, append=values_deg[0] + 360)
    if gaps_deg[-1] > 5 or gaps_deg.max() < 20:
        return curves
    cut_deg = values_deg[gaps_deg.argmax()] + gaps_deg.max() / 2
    lowest_deg = cut_deg if cut_deg < 0 else cut_deg - 360
    return [replace(c, y=(np.asarray(c.y) - lowest_deg) % 360 + lowest_deg) for c in curves]


def _draw(runs: Sequence[Run], chart: Chart, curves: list[Curve], most: int) -> Html:
    thinned = []
    for curve in curves:
        x, y = html.thin(curve.x, curve.y, most)
        thinned.append(replace(curve, x=x, y=y))
    channel, field, _ = chart.series[0]
    limits = dict.fromkeys(limit for run in runs for limit in limits_of(run.log.header.rig, channel, field))
    levels = [(limit.name, limit.value) for limit in limits]
    levels += [(limit.name, -limit.value) for limit in limits if limit.either_way]
    marks = [
        mark._replace(text=f"{run.label}: {mark.text}") if run.overlaid else mark
        for run in runs
        for mark, _ in run.trouble
    ]
    judges = " or the ".join(dict.fromkeys(run.summary["judged_on"] for run in runs))
    title = chart.title.replace("{judge}", judges)
    title += f" ({', '.join(limit.text for limit in limits)})" * bool(limits)
    unit = shown_as(channel, field)[1]
    return html.plot(Plot(title, "time (s)", unit, thinned, chart.log_y, levels=levels, marks=marks))
