"""The laser relay: how far the beam missed the board with the body alone, and then with each mirror."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from airbearing.core.channels import Columns
from airbearing.core.log.reader import Log
from airbearing.core.messages import LoopState
from airbearing.ground import html
from airbearing.ground.html import Curve, Html, Plot
from airbearing.ground.report.run import Run

_SETTLING_S = 0.5
"""After a change of which mirrors track, this long is drawn but not counted."""
_KEPT_POINTS = 600
_STAGES = ("Body alone", "With the jitter mirror", "With the fine mirror alone", "With both mirrors")
_STAGE_BITS = {"jitter": 1, "fine": 2}


@dataclass
class _Stage:
    pieces: list[NDArray[np.float64]] = field(default_factory=list)
    samples: int = 0
    squares: float = 0.0
    worst_urad: float = 0.0


def panel(run: Run) -> Html | None:
    if "/mirror" not in run.log.channels:
        return None
    stages = _stages(run)
    if not stages:
        return html.section(
            run.titled("Laser relay"), html.paragraph("The beam never reached the board."), _rates(run)
        )
    curves = [Curve(_STAGES[at], *np.hstack(stage.pieces)) for at, stage in sorted(stages.items())]
    rows = [
        (_STAGES[at], (stage.squares / stage.samples) ** 0.5, stage.worst_urad)
        for at, stage in sorted(stages.items())
        if stage.samples
    ]
    marks = [mark for mark, _ in run.trouble]
    source = (
        "By the truth: each point is the rms of the bench's samples since the last."
        if "/truth/beam" in run.log.channels
        else "By the board's position sensor, which sees nothing once the beam is off it."
    )
    return html.section(
        run.titled("Laser relay"),
        html.table(("Beam error at the board", "rms (µrad)", "worst (µrad)"), rows),
        html.note(f"{source} The table leaves out the first {_SETTLING_S:g} s of each stretch."),
        html.plot(Plot("Beam error at the board", "time (s)", "µrad", curves, log_y=True, marks=marks)),
        _rates(run),
    )


def _stages(run: Run) -> dict[int, _Stage]:
    """By which mirrors were tracking."""
    stages: dict[int, _Stage] = defaultdict(_Stage)
    changes_s, tracking = _changes(run)
    since_s, last = 0.0, -1
    for t_s, miss_urad in _misses(run):
        codes = np.where(np.isnan(miss_urad), -1, tracking[np.searchsorted(changes_s, t_s, "right") - 1])
        for rows in np.split(np.arange(len(t_s)), np.flatnonzero(np.diff(codes)) + 1) if len(t_s) else ():
            code = int(codes[rows[0]])
            if code != last and last >= 0:
                stages[last].pieces.append(np.array([[t_s[rows[0]]], [np.nan]]))
            since_s, last = since_s if code == last else float(t_s[rows[0]]), code
            if code >= 0:
                stage, settled = stages[code], miss_urad[rows][t_s[rows] >= since_s + _SETTLING_S]
                stage.pieces.append(np.array(html.thin(t_s[rows], miss_urad[rows], _KEPT_POINTS)))
                stage.samples, stage.squares = (
                    stage.samples + len(settled),
                    stage.squares + float(settled @ settled),
                )
                stage.worst_urad = max(stage.worst_urad, float(settled.max(initial=0.0)))
    return stages


def _changes(run: Run) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """When the set of mirrors that track changed, and to what."""
    bits = [_STAGE_BITS[mirror["role"]] for mirror in run.log.header.rig["mirror"]]
    times_s, codes = [-np.inf], [0]
    for block in run.log.blocks(["/mirror"]):
        tracking = (block["/mirror"]["loop"] == LoopState.TRACKING) @ np.array(bits)
        changed = np.flatnonzero(np.diff(tracking, prepend=codes[-1]))
        times_s += block["/mirror"]["t_s"][changed].tolist()
        codes += tracking[changed].tolist()
    return np.array(times_s), np.array(codes)


def _misses(run: Run) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """Times and errors in µrad, a block at a time; NaN while there is no beam."""
    sensors = run.log.header.rig.get("position_sensor", [])
    if "/truth/beam" in run.log.channels:
        for block in run.log.blocks(["/truth/beam"]):
            yield block["/truth/beam"]["t_s"], 1e6 * block["/truth/beam"]["miss_rad"]
        return
    for at in (at for at, sensor in enumerate(sensors) if sensor["on"] == "board"):
        for block in run.log.blocks(["/position_sensor"]):
            board = block["/position_sensor"]
            miss_urad = 1e6 * np.linalg.norm(board["offset_m"][:, at], axis=1) / sensors[at]["lever_m"]
            yield board["t_s"], np.where(board["valid"][:, at], miss_urad, np.nan)


def loop_rates_hz(log: Log) -> dict[str, tuple[float, float]]:
    """By the mirror's role: the rate of samples that the rig asks for, and the mean that its loop held."""
    rig, ends = log.header.rig, list[Columns]()
    for block in log.blocks(["/mirror"]):
        mirrors = block["/mirror"]
        live = np.flatnonzero((mirrors["samples"] > 0).all(axis=1))
        ends += [{name: column[at] for name, column in mirrors.items()} for at in (*live[:1], *live[-1:])]
    if not ends or not (span_s := (ends[-1]["t_ns"] - ends[0]["t_ns"]) / 1e9).all():
        return {}
    held_hz = ((ends[-1]["samples"] - ends[0]["samples"]) / span_s).tolist()
    return {
        mirror["role"]: ((mirror if mirror["role"] == "jitter" else rig["narrow_camera"][0])["rate_hz"], hz)
        for mirror, hz in zip(rig["mirror"], held_hz, strict=True)
    }


def _rates(run: Run) -> Html:
    rows = [(f"{role.capitalize()} mirror", *rates_hz) for role, rates_hz in loop_rates_hz(run.log).items()]
    return html.table(("Loop", "asked (Hz)", "held (Hz)"), rows) if rows else Html()
