"""The inertia tensor and the centre of mass, and the trim that would balance the platform."""

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array
from airbearing.drivers.devices.slider import Slider
from airbearing.drivers.rig import Rig
from airbearing.flight.balancing import trim
from airbearing.ground.html import Curve, Plot
from airbearing.tools.studies.calibration import carried
from airbearing.tools.studies.calibration.findings import Findings
from airbearing.tools.studies.calibration.fit import Fit, enough
from airbearing.tools.studies.calibration.momentum import (
    ELEMENTS,
    OFFSET_PRIOR_M,
    MomentumBalance,
    elements,
    tensor,
)
from airbearing.tools.studies.calibration.recording import Mask, Recording

CHANNELS = ("state", "estimator", "gyro", *carried.CHANNELS)
_MOST_SIGMA = 0.05
"""Of the largest moment, or of the offset's prior: with more uncertainty a value is not excited."""
_MOST_NOISE_SHARE = 0.01
_STATED_ERROR = 0.2
_STEADY_CHI_SQUARE = 21.1
"""Chance passes it once in 10 000 runs."""


def calibrate_inertia(
    recording: Recording, margin_m: float = trim.DEFAULT_MARGIN_M, arm_m: float | None = None
) -> Findings:
    rig, balance = recording.rig, MomentumBalance(recording)
    findings = Findings("Inertia and centre of mass")
    (inertia, inertia_sigma), (offset_m, offset_sigma_m) = np.full((2, 6), np.nan), np.full((2, 3), np.nan)
    if enough(balance.good):
        fit, inertia, inertia_sigma = _fitted(rig, balance, findings)
        offset_m, offset_sigma_m = _offset(fit, balance.weighed())
        findings.plots += _plots(rig, balance.t_s, fit)
    findings.data = {
        "inertia_kg_m2": tensor(inertia),
        "cg_offset_m": offset_m,
        "sigma": {"inertia_kg_m2": tensor(inertia_sigma), "cg_offset_m": offset_sigma_m},
        "stated": {"inertia_kg_m2": rig.body.inertia_kg_m2, "cg_offset_m": rig.body.cg_offset_m},
    }
    for (row, column), value, sigma in zip(ELEMENTS, inertia, inertia_sigma, strict=True):
        stated = rig.body.inertia_kg_m2[row][column]
        findings.show(f"inertia {'xyz'[row]}{'xyz'[column]}", value, sigma, "inertia_kg_m2", stated)
    for axis, value, sigma, stated in zip("xyz", offset_m, offset_sigma_m, rig.body.cg_offset_m, strict=True):
        findings.show(f"cg offset {axis}", value, sigma, "cg_offset_um", stated)
    found: dict[str, tuple[ArrayLike, ArrayLike]] = {
        "inertia_kg_m2": (tensor(inertia), rig.body.inertia_kg_m2),
        "cg_offset_um": (offset_m, rig.body.cg_offset_m),
    }
    findings.paste("[body]", found)
    if np.isfinite(offset_m).any():
        _advise(findings, rig, np.array([0.0, 0.0, -margin_m]) - offset_m, offset_sigma_m, arm_m)
    if np.isfinite(inertia).any():
        findings.notes.append("The scale is the actuators': 1% of error in their stated size is 1% here.")
    if np.isfinite(offset_m).any() and np.isnan(inertia).any():
        findings.notes.append(f"Inertia that is not excited is taken as the rig's ± {_STATED_ERROR:.0%}.")
    if rig.body.bearing == "yaw":
        findings.notes.append("A bearing that turns only in yaw shows nothing but the inertia about z.")
    elif np.isnan([*inertia, *offset_m]).any():
        findings.notes.append("The scenario `identify` excites all that this run does not.")
    return findings


def _fitted(rig: Rig, balance: MomentumBalance, findings: Findings) -> tuple[Fit, Array, Array]:
    """The first fit finds roughly the inertia, and whether a torque that is steady in the body is at work."""
    stated, noise_columns = np.array(rig.body.inertia_kg_m2), balance.noise_columns()
    first = balance.fit(stated, steady_torque=True)
    _inertia(first, noise_columns, stated)
    torque_nm = first.value("steady torque")
    steady = torque_nm @ np.linalg.solve(first.covariance("steady torque"), torque_nm) > _STEADY_CHI_SQUARE
    fit = balance.fit(tensor(first.value("inertia")), bool(steady))
    values, sigmas = _inertia(fit, noise_columns, stated)
    if steady:
        parts = ", ".join(f"{part:.2g}" for part in fit.value("steady torque"))
        findings.notes.append(f"A torque that is steady in body axes was found too: [{parts}] N m.")
    if fit.cuts:
        findings.notes.append(f"Jumps in momentum that nothing explains were left out: {fit.cuts}.")
    return fit, values, sigmas


def _inertia(fit: Fit, noise_columns: Array, stated_kg_m2: Array) -> tuple[Array, Array]:
    """Gyro noise looks like motion that takes no torque, and pulls the fit towards zero by its share.

    So elements that are not excited are put back to the rig's, lest they drag the others along.
    """
    values, share = fit.value("inertia"), fit.noise_share("inertia", noise_columns)
    excited = share < _MOST_NOISE_SHARE
    largest = np.where(excited, values, 0.0)[:3].max()
    excited &= (fit.sigma("inertia") < _MOST_SIGMA * largest) & (largest > 1e-3 * stated_kg_m2.max())
    excited[:3] &= values[:3] > 0
    fit.assume("inertia", ~excited, elements(stated_kg_m2), _STATED_ERROR * stated_kg_m2.max())
    sigmas = np.hypot(fit.sigma("inertia"), share * largest)
    excited &= sigmas < _MOST_SIGMA * largest
    return np.where(excited, fit.value("inertia"), np.nan), np.where(excited, sigmas, np.nan)


def _offset(fit: Fit, weighed: Mask) -> tuple[Array, Array]:
    sigmas_m = fit.sigma("offset")
    excited = (sigmas_m < _MOST_SIGMA * OFFSET_PRIOR_M) & weighed
    return np.where(excited, fit.value("offset"), np.nan), np.where(excited, sigmas_m, np.nan)


def _advise(findings: Findings, rig: Rig, shift_m: Array, sigma_m: Array, arm_m: float | None) -> None:
    shift_m = np.nan_to_num(shift_m)
    positions_m = trim.positions_for(rig, shift_m)
    short_m = shift_m - trim.leverage(rig) @ positions_m
    ballast = trim.ballast(rig, short_m * (np.abs(short_m) > 2 * np.nan_to_num(sigma_m, nan=np.inf)), arm_m)
    findings.data["ballast"] = trim.as_data(ballast)
    steps = [f"add {trim.in_words(ballast)}"] if ballast else []
    if rig.of(Slider):
        findings.data["slider_position_m"] = positions_m
        steps.insert(0, f"move the sliders to {np.round(positions_m * 1e3, 3).tolist()} mm")
    findings.notes.append(f"To balance it: {' and '.join(steps)}." if steps else "It needs no ballast.")


def _plots(rig: Rig, t_s: Array, fit: Fit) -> list[Plot]:
    axes = [axis for axis, free in zip("xyz", rig.free_axes, strict=True) if free]
    plots = [
        Plot(
            f"Momentum that the actuators gave about {axis}",
            "time (s)",
            "N m s",
            [Curve("measured", t_s, given), Curve("fit, from the gyro", t_s, given - left, "dashed")],
        )
        for axis, given, left in zip(axes, fit.observed.T, fit.residual.T, strict=True)
    ]
    left_over = [Curve(axis, t_s, left) for axis, left in zip(axes, fit.residual.T, strict=True)]
    return [*plots, Plot("Measured less fit", "time (s)", "N m s", left_over)]
