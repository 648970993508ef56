"""A gyro at rest: its bias, its Allan deviation, and the two noise figures that the filter needs.

The figures come from the spectrum by maximum likelihood. Allan deviations at neighbouring times share their
data, so a line through them would have no honest uncertainty.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from airbearing.core.vector import Array
from airbearing.drivers.devices.gyro import Gyro
from airbearing.ground.html import Curve, Plot
from airbearing.tools.studies.calibration.findings import Findings, table_heading
from airbearing.tools.studies.calibration.noise import (
    cosine_terms,
    level_sigmas,
    likeliest_levels,
    power_laws,
)
from airbearing.tools.studies.calibration.recording import Mask, Recording, Samples, block_means, block_size
from airbearing.tools.studies.calibration.rest import BLOCK_S, at_rest, earth_rate

CHANNELS = ("state", "estimator", "gyro")
_SEEN_CHI_SQUARE = 9.0
_FLICKER_FLOOR = math.sqrt(2 * math.log(2) / math.pi)
_DEG_H = math.radians(1) / 3600
_KEYS = {
    "bias_rad_s": "bias_deg_h",
    "noise_rad_rts": "noise_deg_rth",
    "bias_walk_rad_s_rts": "bias_walk_deg_h_rth",
}


class _Noise(NamedTuple):
    """Each has a row for the count's rounding, the angle's walk and the bias's walk, and a column an axis."""

    squares: Array
    square_sigmas: Array
    seen: Mask


def calibrate_gyro(recording: Recording) -> Findings:
    findings = Findings("Gyro at rest", {"gyros": []})
    for index, gyro in enumerate(recording.rig.of(Gyro)):
        entry: dict[str, Any] = {"name": gyro.name}
        if (angle := at_rest(recording, index)) is None:
            values = sigmas = np.full((3, 3), np.nan)
            findings.notes.append(f"{gyro.name} is never at rest and unarmed; see the scenario `gyro-rest`.")
        else:
            noise = _noise(angle)
            values, sigmas = _figures(recording, gyro, angle, noise, findings)
            entry |= {"at_rest_s": angle.t_s[[0, -1]], **_allan(gyro, angle, noise, findings)}
        entry |= dict(zip(_KEYS, values, strict=True)) | {"sigma": dict(zip(_KEYS, sigmas, strict=True))}
        entry["stated"] = {key: getattr(gyro, key) for key in _KEYS}
        findings.data["gyros"].append(entry)
        for_rig = {}
        for key, shown in _KEYS.items():
            stem = key.partition("_rad")[0].replace("_", " ")
            in_rig = np.broadcast_to(entry["stated"][key], 3)
            for axis, value, sigma, stated in zip(
                "xyz", entry[key], entry["sigma"][key], in_rig, strict=True
            ):
                findings.show(f"{gyro.name} {stem} {axis}", value, sigma, shown, stated)
            for_rig[shown] = entry[key] if stem == "bias" else _pooled(entry[key]), getattr(gyro, key)
        findings.paste(table_heading("gyro", gyro.name), for_rig)
    if findings.rig_lines and recording.rig.lab.latitude_rad is None:
        findings.notes.append("The rig has no latitude, so a real gyro's bias includes the Earth's rate.")
    return findings


def allan_deviation(angle_rad: Array, step_s: float) -> tuple[Array, Array]:
    """The overlapping kind, from an angle sampled evenly: averaging times, and rad/s by time and axis."""
    lags = np.unique(np.geomspace(1, len(angle_rad) // 4, 40).astype(int))
    bends_rad = (angle_rad[2 * lag :] - 2 * angle_rad[lag:-lag] + angle_rad[: -2 * lag] for lag in lags)
    tau_s = lags * step_s
    return tau_s, np.sqrt([(bend**2).mean(axis=0) / 2 for bend in bends_rad]) / tau_s[:, None]


def _block_rates(angle: Samples) -> Samples:
    block = block_size(BLOCK_S, angle.spacing_s)
    rates_rad_s = np.diff(angle.values[::block], axis=0) / (block * angle.spacing_s)
    return Samples(angle.t_s[block::block], rates_rad_s)


def _noise(angle: Samples) -> _Noise:
    rates = _block_rates(angle)
    laws = power_laws(len(rates.t_s))[:, :3] * rates.spacing_s ** np.array([-2.0, -1.0, 1.0])
    axes = []
    for power in cosine_terms(rates.values).T ** 2:
        squares, misfit = likeliest_levels(power, laws)
        without = np.array([likeliest_levels(power, np.delete(laws, at, axis=1))[1] for at in range(3)])
        axes.append((squares, level_sigmas(squares, laws), without - misfit > _SEEN_CHI_SQUARE))
    return _Noise(*(np.transpose(part) for part in zip(*axes, strict=True)))


def _figures(
    recording: Recording, gyro: Gyro, angle: Samples, noise: _Noise, findings: Findings
) -> tuple[Array, Array]:
    """A row for each of the keys. The bias is the mean; its uncertainty is that at either end of the run."""
    rates, duration_s = _block_rates(angle), float(np.ptp(angle.t_s))
    earth_rad_s, earth_variance = earth_rate(recording, gyro, rates.t_s)
    findings.notes.append(f"{gyro.name} is at rest from {angle.t_s[0]:.1f} to {angle.t_s[-1]:.1f} s.")
    if earth_variance.any():
        findings.notes.append("With no heading, the level part of the Earth's rate stays in its bias.")
    rounding, white, walk = noise.squares
    # A walk too small to show may still be there.
    walk = np.where(noise.seen[2], walk, np.maximum(walk, gyro.bias_walk_rad_s_rts**2))
    variance = 2 * rounding / duration_s**2 + white / duration_s + walk * duration_s / 3 + earth_variance
    roots = np.sqrt(np.where(noise.seen, noise.squares, np.nan))[1:]
    values = np.vstack([rates.values.mean(axis=0) - earth_rad_s, roots])
    return values, np.vstack([np.sqrt(variance), noise.square_sigmas[1:] / (2 * roots)])


def _allan(gyro: Gyro, angle: Samples, noise: _Noise, findings: Findings) -> dict[str, Any]:
    tau_s, deviation_rad_s = allan_deviation(angle.values, angle.spacing_s)
    # Only a curve that rises again has shown its floor.
    floor_rad_s = np.where(noise.seen[2], deviation_rad_s.min(axis=0) / _FLICKER_FLOOR, np.nan)
    if noise.seen[2].all():
        floors = ", ".join(f"{floor:.2g}" for floor in floor_rad_s / _DEG_H)
        findings.notes.append(f"Its bias instability, from the least Allan deviation, is {floors} deg/h.")
    else:
        findings.notes.append("Its bias walk shows only in a run long enough for the Allan curve to rise.")
    fit_rad_s = np.sqrt(np.column_stack([3 / tau_s**2, 1 / tau_s, tau_s / 3]) @ noise.squares.mean(axis=1))
    curves = [*_by_axis(tau_s, deviation_rad_s), Curve("fit", tau_s, fit_rad_s / _DEG_H, "dashed")]
    rates = _block_rates(angle)
    size = max(1, len(rates.t_s) // 90)
    wander = _by_axis(block_means(rates.t_s, size), block_means(rates.values - rates.values.mean(0), size))
    findings.plots += [
        Plot(f"{gyro.name}: Allan deviation", "averaging time (s)", "deg/h", curves, log_y=True, log_x=True),
        Plot(f"{gyro.name}: {size * rates.spacing_s:.3g} s means less the bias", "time (s)", "deg/h", wander),
    ]
    allan = {"tau_s": tau_s, "deviation_rad_s": deviation_rad_s}
    return {"allan": allan, "bias_instability_rad_s": floor_rad_s}


def _by_axis(t_s: Array, rates_rad_s: Array) -> list[Curve]:
    return [Curve(axis, t_s, part / _DEG_H) for axis, part in zip("xyz", rates_rad_s.T, strict=True)]


def _pooled(per_axis: Array) -> float:
    """The rig has one figure for all three axes."""
    known = per_axis[np.isfinite(per_axis)]
    return math.sqrt((known**2).mean()) if len(known) else math.nan
