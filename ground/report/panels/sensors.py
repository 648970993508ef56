"""How each sensor agreed with the filter, and how the filter found it to differ from the rig."""

import math

import numpy as np

from airbearing.core.channels import Columns
from airbearing.ground import html
from airbearing.ground.agreement import Fit, fit_of, warned_of
from airbearing.ground.html import Html
from airbearing.ground.report.run import Run

_HEADER = ("Sensor", "Fit (σ)", "Rejected", "Noise, over the rig's", "Offset (deg)", "Unstated delay (ms)")
_LEARNT, _LAST_ROWS = ("noise_ratio", "disagreement_rad", "delay_s"), 20


def panel(run: Run) -> Html | None:
    if "/residual" not in run.log.channels:
        return None
    (fits, learnt), warned, rows = _gathered(run), warned_of(run.log.events), []
    for name in dict.fromkeys([*fits, *learnt]):
        row: list[object] = [name, None, None]
        if fit := fits.get(name):
            row[1:] = f"{fit.sigmas:.2f}", f"{fit.rejected_share:.1%}"
        if found := learnt.get(name):
            figures = {
                "noise": f"{found['noise_ratio']:.1f}",
                "offset": f"{math.degrees(found['disagreement_rad']):.2f}",
                "delay": f"{1e3 * found['delay_s']:z.0f}" if fit else "–",
            }
            row += [html.badge(text, "warn") if (name, k) in warned else text for k, text in figures.items()]
        rows.append(row + [None] * (len(_HEADER) - len(row)) if learnt else row)
    if not rows:
        return None
    method = "The fit is the rms residual over what the filter expected, so about 1 is agreement."
    if learnt:
        method += (
            " The rest is what the filter had learnt when it last used the sensor; the offset is from the"
            " sensor that defines the lab's frame. It warned of any marked figure, and `airbearing calibrate"
            " sensors` gives lines for the rig."
        )
    for curve in run.curves("/estimator", "as_described"):
        odds = f"{np.asarray(curve.y)[-1]:.0%}"
        method += (
            f" At the end it gave a probability of {odds} that the sensors are as the rig describes them."
        )
    return html.section(run.titled("Sensors"), html.table(_HEADER[: len(rows[0])], rows), html.note(method))


def _gathered(run: Run) -> tuple[dict[str, Fit], dict[str, Columns]]:
    """By device: its fit over the whole run, and the median of `/learnt` when it was last in use."""
    channels, fits, learnt = run.log.channels, dict[str, list[Fit]](), {}
    for block in run.log.blocks(channels.keys() & {"/residual", "/learnt"}):
        for at, name in enumerate(channels["/residual"].devices or ()):
            if fit := fit_of(block["/residual"], at):
                fits.setdefault(name, []).append(fit)
        for at, name in enumerate(channels["/learnt"].devices or () if "/learnt" in block else ()):
            if len(rows := np.flatnonzero(block["/learnt"]["in_use"][:, at])[-_LAST_ROWS:]):
                learnt[name] = {key: np.median(block["/learnt"][key][rows, at]) for key in _LEARNT}
    return {name: _pooled(parts) for name, parts in fits.items()}, learnt


def _pooled(fits: list[Fit]) -> Fit:
    sigmas, shares, counts = np.transpose(fits)
    rms = math.sqrt(np.average(sigmas**2, weights=counts))
    return Fit(rms, float(np.average(shares, weights=counts)), int(counts.sum()))
