"""Friction of wheels and CMG rotors, from the stretches in which they coast.

With Ω the speed in the housing and s the spin axis, J (Ω + s · ω) = constant − ∫ (c sgn Ω + v Ω) dt.
"""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import minimum_filter1d
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.core.vector import Array
from airbearing.drivers.device import MotorMode
from airbearing.drivers.devices.cmg import Cmg
from airbearing.drivers.devices.wheel import Wheel
from airbearing.ground.html import Curve, Plot
from airbearing.tools.studies.calibration.findings import Findings, table_heading
from airbearing.tools.studies.calibration.fit import Fit, Term, enough
from airbearing.tools.studies.calibration.recording import Recording, Samples, block_means, block_size

CHANNELS = ("estimator", "gyro", "wheel", "wheel_command", "cmg", "cmg_command")
_BLOCK_S, _SETTLING_S = 0.1, 0.3
_TURNING_SHARE = 0.005
_MOST_SIGMA = 0.2
"""Of the whole friction at the speeds seen. With more, the two kinds cannot be told apart."""
_NEGLIGIBLE_SHARE = 1e-4
"""Of the motor's torque: a friction that is known to within this is known, even if it is zero."""
_KEYS = {"coulomb_friction_nm": "Coulomb friction", "viscous_friction_nms": "viscous friction"}
_RPM = math.tau / 60


def calibrate_wheels(recording: Recording) -> Findings:
    rig, findings = recording.rig, Findings("Wheel friction", {"wheels": []})
    motors: list[tuple[int, Wheel | Cmg]] = [*enumerate(rig.of(Wheel)), *enumerate(rig.of(Cmg))]
    if not motors:
        raise InputError("the run's rig has no wheels or CMGs")
    angle = recording.body_angle()[1]
    for index, motor in motors:
        values, sigmas = _friction(recording, index, motor, angle, findings)
        found, sigma = (dict(zip(_KEYS, part.tolist(), strict=True)) for part in (values, sigmas))
        stated = {key: getattr(motor, key) for key in _KEYS}
        findings.data["wheels"].append({"name": motor.name, **found, "sigma": sigma, "stated": stated})
        for key, label in _KEYS.items():
            findings.show(f"{motor.name} {label}", found[key], sigma[key], key, stated[key])
        for_rig = {key: (np.maximum(found[key], 0.0), stated[key]) for key in _KEYS}
        findings.paste(table_heading(motor.KIND, motor.name), for_rig)
    if findings.rig_lines:
        findings.notes.append("Friction is in proportion to each rotor's stated inertia_kg_m2.")
        findings.notes.append("Static friction does not show in a spin-down.")
    if findings.document()["not_excited"]:
        findings.notes.append("A wheel must coast over a range of speeds; see the scenario `spin-down`.")
    return findings


def _friction(
    recording: Recording, index: int, motor: Wheel | Cmg, angle: Samples, findings: Findings
) -> tuple[Array, Array]:
    speed = recording.readings(motor.KIND, index, "speed_rad_s")
    step_s, reading_s = speed.spacing_s, 1 / (motor.rate_hz or recording.rig.rate_hz)
    t_s, block = speed.even_times(), block_size(_BLOCK_S, step_s)
    speed_rad_s = speed.at(t_s)
    coasting = recording.held(f"{motor.KIND}_command", "mode", t_s)[:, index] == MotorMode.COAST
    coasting &= speed.covers(t_s) & (np.abs(speed_rad_s) > _TURNING_SHARE * motor.max_speed_rad_s)
    margin = math.ceil((_SETTLING_S + 10 * motor.lag_s) / step_s)
    coasting = minimum_filter1d(coasting, 2 * margin + 1, mode="constant") & angle.covers(t_s)
    good = block_means(coasting.astype(float), block) == 1.0
    if not enough(good):
        return np.full(2, np.nan), np.full(2, np.nan)

    housing_rad_s = (angle.at(t_s, derivative=1) * _axis(recording, index, motor, t_s)).sum(axis=1)
    per_unit = np.column_stack([np.sign(speed_rad_s), speed_rad_s]) / -motor.inertia_kg_m2
    columns = block_means(cumulative_trapezoid(per_unit, dx=step_s, axis=0, initial=0), block)
    term = Term(columns[:, None], motor.max_torque_nm * np.array([1.0, 1 / motor.max_speed_rad_s]))
    observed = block_means(speed_rad_s + housing_rad_s, block)[:, None]
    fit = Fit(
        observed, {"friction": term}, good, np.array([[0.0, (1e-9 * motor.max_speed_rad_s) ** 2, 0.0, 0.0]])
    )

    values, at_speed = fit.value("friction"), np.array([1.0, np.abs(speed_rad_s[coasting]).mean()])
    # A reading's time is known only to within its period, over which the friction changes by this share.
    sigmas = np.hypot(fit.sigma("friction"), values * reading_s * values[1] / motor.inertia_kg_m2)
    excited = sigmas * at_speed < max(
        _MOST_SIGMA * values @ at_speed, _NEGLIGIBLE_SHARE * motor.max_torque_nm
    )
    findings.plots += _plots(motor.name, block_means(t_s, block), fit)
    return np.where(excited, values, np.nan), np.where(excited, sigmas, np.nan)


def _axis(recording: Recording, index: int, motor: Wheel | Cmg, t_s: Array) -> Array:
    if isinstance(motor, Wheel):
        return np.array(motor.axis)
    gimbal_rad = recording.readings("cmg", index, "gimbal_angle_rad").at(t_s)
    return Rotation.from_rotvec(np.outer(gimbal_rad, motor.gimbal_axis)).apply(motor.spin_axis)


def _plots(name: str, t_s: Array, fit: Fit) -> list[Plot]:
    speed_rpm, left_rpm = fit.observed[:, 0] / _RPM, fit.residual[:, 0] / _RPM
    curves = [Curve("measured", t_s, speed_rpm), Curve("fit", t_s, speed_rpm - left_rpm, "dashed")]
    return [
        Plot(f"{name}: speed", "time (s)", "rpm", curves),
        Plot(f"{name}: measured less fit", "time (s)", "rpm", [Curve("left over", t_s, left_rpm)]),
    ]
