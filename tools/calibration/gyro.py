"""A gyro at rest: its bias, its Allan deviation, and the two noise figures that the filter needs.

The figures come from the spectrum by maximum likelihood. Allan deviations at neighbouring times share their
data, so a line through them would have no honest uncertainty.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.devices.gyro import Gyro
from drivers.vector import Array
from flight.telemetry.messages import Mode
from ground.html import Curve, Plot
from tools.calibration.findings import Findings, table_heading
from tools.calibration.noise import cosine_terms, level_sigmas, likeliest_levels, power_laws, robust_sigma
from tools.calibration.recording import Recording, Samples, block_means, stretches

CHANNELS = ("state", "estimator", "gyro")
_BLOCK_S, _LEAST_BLOCKS = 0.2, 20
_BUMP_SIGMAS, _TURN_SIGMAS, _STILL_RAD = 7.0, 6.0, math.radians(0.1)
_SEEN_CHI_SQUARE = 9.0
_HEADING_KNOWN_RAD = 0.2
_FLICKER_FLOOR = math.sqrt(2 * math.log(2) / math.pi)
_DEG_H = math.radians(1) / 3600
_KEYS = {
    "bias_rad_s": "bias_deg_h",
    "noise_rad_rts": "noise_deg_rth",
    "bias_walk_rad_s_rts": "bias_walk_deg_h_rth",
}


def calibrate_gyro(recording: Recording) -> Findings:
    findings = Findings("Gyro at rest", {"gyros": []})
    for index, gyro in enumerate(recording.rig.of(Gyro)):
        entry: dict[str, Any] = {key: np.full(3, np.nan) for key in _KEYS}
        entry = {"name": gyro.name, **entry, "sigma": entry}
        if (angle := _at_rest(recording, index)) is None:
            findings.notes.append(
                f"{gyro.name} is never at rest for long enough; see the scenario `gyro-rest`."
            )
        else:
            _measure(recording, gyro, angle, entry, findings)
        findings.data["gyros"].append(entry)
        for key, shown in _KEYS.items():
            stem = key.partition("_rad")[0].replace("_", " ")
            for axis, value, sigma in zip("xyz", entry[key], entry["sigma"][key], strict=True):
                findings.show(f"{gyro.name} {stem} {axis}", value, sigma, shown)
        for_rig = {
            shown: (entry[key] if key == "bias_rad_s" else _pooled(entry[key]), getattr(gyro, key))
            for key, shown in _KEYS.items()
        }
        findings.paste(table_heading("gyro", gyro.name), for_rig)
    return findings


def allan_deviation(angle_rad: Array, step_s: float) -> tuple[Array, Array]:
    """The overlapping kind, from an angle sampled evenly: averaging times, and rad/s by time and axis."""
    lags = np.unique(np.geomspace(1, len(angle_rad) // 4, 40).astype(int))
    bends_rad = (angle_rad[2 * lag :] - 2 * angle_rad[lag:-lag] + angle_rad[: -2 * lag] for lag in lags)
    return lags * step_s, np.sqrt([(bend**2).mean(axis=0) / 2 for bend in bends_rad]) / (lags * step_s)[
        :, None
    ]


def _at_rest(recording: Recording, index: int) -> Samples | None:
    """The count at even times over the longest unarmed stretch with no bump, if the attitude stands."""
    angle = recording.gyro_angle(index)
    step_s, block = angle.spacing_s, _block(angle.spacing_s)
    t_s = angle.t_s[0] + step_s * np.arange(round(np.ptp(angle.t_s) / step_s) + 1)
    angle_rad, edges_s = angle.at(t_s), t_s[::block]
    turns_rad = np.diff(angle_rad[::block], axis=0)
    quiet = (recording.held("state", "mode", edges_s) != Mode.ARMED)[1:] & angle.covers(
        edges_s[1:] - step_s / 2
    )
    if quiet.sum() < _LEAST_BLOCKS:
        return None
    usual_rad = robust_sigma(turns_rad[quiet]) + recording.rig.of(Gyro)[index].step_rad + 1e-12
    quiet &= (np.abs(turns_rad - np.median(turns_rad[quiet], axis=0)) < _BUMP_SIGMAS * usual_rad).all(axis=1)
    longest = max(stretches(quiet, _LEAST_BLOCKS), key=lambda part: part.stop - part.start, default=None)
    if longest is None:
        return None
    part = slice(longest.start * block, longest.stop * block + 1)
    attitudes, sigma_rad = _attitudes(recording, t_s[part][::block])
    middle = len(sigma_rad) // 2
    turned_rad = np.abs((attitudes * attitudes[middle].inv()).as_rotvec())
    moved = (turned_rad > _STILL_RAD + _TURN_SIGMAS * (sigma_rad + sigma_rad[middle])).any(axis=1)
    return None if moved.mean() > 0.02 else Samples(t_s[part], angle_rad[part])


def _block(step_s: float) -> int:
    return math.ceil(_BLOCK_S / step_s - 1e-6)


def _attitudes(recording: Recording, t_s: Array) -> tuple[Rotation, Array]:
    """The estimates, and their uncertainty about the lab's axes."""
    known = recording.attitude()
    t_s = np.maximum(t_s, known.t_s[0])
    attitudes = Rotation.from_matrix(
        known.values[np.minimum(np.searchsorted(known.t_s, t_s), len(known.t_s) - 1)]
    )
    if "/estimator" in recording.channels:
        return attitudes, recording.held("estimator", "attitude_sigma_lab_rad", t_s)
    # Without a filter the readings come as they are, and their scatter tells.
    steps_rad = (attitudes[1:] * attitudes[:-1].inv()).as_rotvec()
    return attitudes, np.broadcast_to(robust_sigma(np.diff(steps_rad, axis=0)) / math.sqrt(6), (len(t_s), 3))


def _measure(
    recording: Recording, gyro: Gyro, angle: Samples, entry: dict[str, Any], findings: Findings
) -> None:
    step_s, block, duration_s = angle.spacing_s, _block(angle.spacing_s), float(np.ptp(angle.t_s))
    block_s = block * step_s
    rates_rad_s = np.diff(angle.values[::block], axis=0) / block_s
    levels, sigmas, seen = (np.array(part) for part in zip(*map(_spectrum, rates_rad_s.T), strict=True))
    # From the variance of a cosine term to the squares of rounding, angle walk and bias walk.
    squares, square_sigmas = (part * [block_s**2, block_s, 1 / block_s] for part in (levels, sigmas))
    for column, key in ((1, "noise_rad_rts"), (2, "bias_walk_rad_s_rts")):
        entry[key] = np.sqrt(np.where(seen[:, column - 1], squares[:, column], np.nan))
        entry["sigma"][key] = square_sigmas[:, column] / (2 * entry[key])
    earth_rad_s, earth_variance = _earth_rate(recording, gyro, angle.t_s[::block], findings)
    # A walk too small to show may still be there.
    walk = np.where(seen[:, 1], squares[:, 2], np.maximum(squares[:, 2], gyro.bias_walk_rad_s_rts**2))
    variance = 2 * squares[:, 0] / duration_s**2 + squares[:, 1] / duration_s + walk * duration_s / 3
    entry["bias_rad_s"] = rates_rad_s.mean(axis=0) - earth_rad_s
    entry["sigma"]["bias_rad_s"] = np.sqrt(variance + earth_variance)
    tau_s, deviation_rad_s = allan_deviation(angle.values, step_s)
    entry |= {"at_rest_s": angle.t_s[[0, -1]], "allan": {"tau_s": tau_s, "deviation_rad_s": deviation_rad_s}}

    findings.notes.append(f"{gyro.name} is at rest from {angle.t_s[0]:.1f} to {angle.t_s[-1]:.1f} s.")
    if seen[:, 1].all():
        floors = ", ".join(f"{floor:.3g}" for floor in deviation_rad_s.min(axis=0) / _FLICKER_FLOOR / _DEG_H)
        findings.notes.append(f"Its bias instability, from the least Allan deviation, is {floors} deg/h.")
    else:
        findings.notes.append(
            "A bias walk shows only in a run that is several times the Allan minimum's time."
        )
    fit_rad_s = np.sqrt(np.column_stack([3 / tau_s**2, 1 / tau_s, tau_s / 3]) @ squares.mean(axis=0))
    curves = [Curve(axis, tau_s, part / _DEG_H) for axis, part in zip("xyz", deviation_rad_s.T, strict=True)]
    curves.append(Curve("fit", tau_s, fit_rad_s / _DEG_H, "dashed"))
    findings.plots.append(
        Plot(f"{gyro.name}: Allan deviation", "averaging time (s)", "deg/h", curves, True, True)
    )
    size = max(1, len(rates_rad_s) // 90)
    t_s, means = (
        block_means(angle.t_s[block::block], size),
        block_means(rates_rad_s - rates_rad_s.mean(axis=0), size),
    )
    curves = [Curve(axis, t_s, part / _DEG_H) for axis, part in zip("xyz", means.T, strict=True)]
    title = f"{gyro.name}: means of {size * block_s:.3g} s, less the bias"
    findings.plots.append(Plot(title, "time (s)", "deg/h", curves))


def _spectrum(rates_rad_s: Array) -> tuple[Array, Array, list[bool]]:
    """The levels of rounding, white noise and walk; their uncertainties; and whether the last two show."""
    power, laws = cosine_terms(rates_rad_s) ** 2, power_laws(len(rates_rad_s))[:, :3]
    levels, misfit = likeliest_levels(power, laws)
    without = (likeliest_levels(power, np.delete(laws, law, axis=1))[1] for law in (1, 2))
    return levels, level_sigmas(levels, laws), [worse - misfit > _SEEN_CHI_SQUARE for worse in without]


def _earth_rate(recording: Recording, gyro: Gyro, t_s: Array, findings: Findings) -> tuple[Array, Array]:
    """In sensor axes, with the variance that an unknown heading leaves."""
    earth_lab_rad_s = recording.rig.lab.earth_rate_lab_rad_s
    if recording.rig.lab.latitude_rad is None:
        findings.notes.append(
            "The rig has no latitude, so a real gyro's bias here includes the Earth's rate."
        )
    attitudes, sigma_rad = _attitudes(recording, t_s)
    from_lab = (attitudes * Rotation.from_quat(gyro.mount_quat)).inv().as_matrix().mean(axis=0)
    if np.median(sigma_rad[:, 2]) < _HEADING_KNOWN_RAD:
        return from_lab @ earth_lab_rad_s, np.zeros(3)
    findings.notes.append(
        "No sensor gives the heading, so the level part of the Earth's rate stays in the bias."
    )
    up = from_lab[:, 2]
    return up * earth_lab_rad_s[2], np.maximum(1 - up**2, 0) * (earth_lab_rad_s[:2] ** 2).sum() / 2


def _pooled(per_axis: Array) -> float:
    """The rig has one figure for all three axes."""
    known = per_axis[np.isfinite(per_axis)]
    return math.sqrt((known**2).mean()) if len(known) else math.nan
