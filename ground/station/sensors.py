"""The page's table of the sensors that the filter uses."""

import math
from collections.abc import Collection

from airbearing.ground.agreement import Fit, fit_of
from airbearing.ground.flight_record import FlightRecord
from airbearing.ground.wording import Level

_RECENT_S = 2.0
_POOR_SIGMAS, _POOR_SHARE, _SHUT_OUT_SHARE = 2.5, 0.1, 0.5

Cell = tuple[str, Level]


def sensor_rows(record: FlightRecord, t_s: float, warned: Collection[tuple[str, str]]) -> list[list[Cell]]:
    """Name, fit, noise, offset and delay. A log from before the filter learnt has only the first two."""
    if "/residual" not in record.channels:
        return []
    aids, learnt = record.channels["/residual"].devices or (), record.at("/learnt", t_s)
    residuals, rows = record.window("/residual", t_s - _RECENT_S, t_s), []
    for at, name in enumerate(record.channels["/learnt"].devices or () if learnt else aids):
        in_use, figures = bool(learnt and learnt["in_use"][at]), {}
        if name not in aids:
            agreement: Cell = ("in use" if in_use else "spare", "plain")
        elif residuals and residuals["normalised_square"][:, aids.index(name)].any():
            agreement = _agreement(fit_of(residuals, aids.index(name)), in_use)
        else:
            continue  # It has never aided the filter, as a camera with no landmarks.
        if learnt:
            figures = {
                "noise": f"{learnt['noise_ratio'][at]:.1f}×",
                "offset": f"{math.degrees(learnt['disagreement_rad'][at]):.2f}°",
                "delay": f"{1e3 * learnt['delay_s'][at]:z.0f} ms".replace("-", "−") if name in aids else "–",
            }
        cells: list[Cell] = [
            (text, "warn" if (name, k) in warned else "plain") for k, text in figures.items()
        ]
        rows.append([(name, "plain"), agreement, *cells])
    return rows


def _agreement(fit: Fit | None, in_use: bool) -> Cell:
    if fit is None:
        return ("in use", "plain") if in_use else ("unseen", "warn")
    if fit.rejected_share > _SHUT_OUT_SHARE:
        return "rejected", "bad"
    poor = fit.sigmas > _POOR_SIGMAS or fit.rejected_share > _POOR_SHARE
    return f"{fit.sigmas:.1f}σ" if fit.sigmas < 100 else ">99σ", "warn" if poor else "plain"
