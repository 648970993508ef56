"""Fits a run's sensors, and says what it has shown of each."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.core.rotation import Quat
from airbearing.core.units import split_unit
from airbearing.core.vector import Array
from airbearing.drivers.device import MAX_DELAY_S, Sensor
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.serial.lines import is_camera, is_serial
from airbearing.flight.estimation._frame import frame_shares, references
from airbearing.ground.html import Curve, Plot
from airbearing.tools.studies.calibration.findings import NOT_EXCITED, Findings, table_heading
from airbearing.tools.studies.calibration.noise import robust_sigma
from airbearing.tools.studies.calibration.recording import Recording, block_means
from airbearing.tools.studies.calibration.sensors import gyros, start
from airbearing.tools.studies.calibration.sensors.adjustment import LEAST_NOISE_RAD, Adjustment
from airbearing.tools.studies.calibration.sensors.models import BY_KIND, Magnetometer, Model
from airbearing.tools.studies.calibration.sensors.track import SYMMETRIC, Track

CHANNELS = ("state", "gyro", *BY_KIND)
_SHOWN_RAD, _SHOWN_S = math.radians(0.25), 0.01
_SHOWN_SHARE = 0.03
"""Of the field. With a larger σ than these, a value is not excited."""
_GUESSED_RAD, _SLIGHT_RAD = math.radians(1.5), math.radians(20)
_UNEXPLAINED_RAD, _LASTING_READINGS = math.radians(5), 16
_TURNING_RAD_S = math.radians(0.2)
_TYPED_AS = {"noise_rad": "noise_deg", "noise_t": "noise_ut", "noise_rad_rts": "noise_deg_rth"}


def calibrate_sensors(recording: Recording) -> Findings:
    rig, findings = recording.rig, Findings("Sensors", {"sensors": {}})
    if not rig.of(Gyro):
        raise InputError("the sensors are compared through a gyro, and the run's rig has none")
    gyro = recording.lasting_gyro()
    track, models = Track(recording, gyro), []
    for device in references(rig):
        if getattr(device, "landmarks_lab_m", True):
            try:
                models.append(BY_KIND[device.KIND](recording, device, track))
            except InputError as error:
                findings.notes.append(f"Left out: {error}.")
    if not models:
        raise InputError("the run has no readings of a sensor of attitude to compare the gyro with")
    used = [model.device for model in models]
    rig = replace(
        rig, devices={kind: tuple(d for d in own if d in used) for kind, own in rig.devices.items()}
    )

    gyro_mount = start.correct_gross_mounts(
        models, track, Rotation.from_quat(gyro.mount_quat), frame_shares(rig)
    )
    track.set_gyro(gyro_mount, np.array(gyro.bias_rad_s), np.zeros(6))
    start.place_knots(models, track, recording)
    shares = frame_shares(rig, Quat(*track.knots[0].as_quat()))
    _Results(recording, findings, track, Adjustment(rig, gyro, gyro_mount, track, models, shares)).add(
        gyro, models
    )
    return findings


class _Results:
    def __init__(self, recording: Recording, findings: Findings, track: Track, fit: Adjustment) -> None:
        self._recording, self._findings, self._track, self._fit = recording, findings, track, fit
        self._lines: dict[str, dict[str, tuple[Any, Any]]] = {}

    def add(self, gyro: Gyro, models: list[Model]) -> None:
        fit, notes, rig = self._fit, self._findings.notes, self._recording.rig
        rates_rad_s = (
            self._track.turn_rad(self._track.knots_s[:-1], self._track.knots_s[1:])
            / np.diff(self._track.knots_s)[:, None]
        )
        turning = np.linalg.norm(rates_rad_s, axis=1).max() > _TURNING_RAD_S
        sound = [model for model in models if self._is_explained(model)]
        lags = {
            m.device.name: (
                fit.value((m.device.name, "delay"))[0],
                math.sqrt(fit.covariance((m.device.name, "delay"))[0, 0]) if turning else math.inf,
            )
            for m in sound
        }
        gyro_lag_s = self._gyro_lag_s([model.device for model in sound], lags)
        for own in rig.of(Gyro):
            self._gyro(own, own is gyro, gyro_lag_s)
        for model in models:
            name = model.device.name
            if model not in sound:
                self._noise(model)
                continue
            self._mount(
                model.device,
                Rotation.from_rotvec(fit.value((name, "mount"))) * model.mount,
                fit.covariance((name, "mount")),
            )
            self._delay(model.device, lags[name][0] + gyro_lag_s[0], lags[name][1])
            self._noise(model)
            if isinstance(model, Magnetometer):
                self._iron(model)
            else:
                self._lab(model)
        for device in rig.all_devices:
            if device.name in self._lines:
                self._findings.paste(table_heading(device.KIND, device.name), self._lines[device.name])
            elif device.ROLE == "target" and device.name not in self._findings.data["sensors"]:
                notes.append(
                    f"{device.name} looks at a target whose own motion is not known, so it is left out."
                )
        if definers := [model.device.name for model in models if len(fit.exact[model.device.name])]:
            notes.insert(0, f"The frame is defined by {', '.join(definers)}, and times by {gyro.name}.")
        if (gyro.name, "gain") in fit.differing:
            worst = np.abs(fit.value((gyro.name, "gain"))).max()
            notes.append(f"{gyro.name}'s scale or the squareness of its axes is off by up to {worst:.2%}.")
        if not fit.settled:
            notes.append(
                "The fit did not settle, so trust none of this: see the plots, and check units and frames."
            )
        if self._findings.document()["not_excited"]:
            notes.append("Mounts and delays show in turns about several axes; see the scenario `identify`.")

    def _is_explained(self, model: Model) -> bool:
        misfit = self._fit.misfits[model.device.name]
        lasting = np.linalg.norm(block_means(misfit, min(len(misfit), _LASTING_READINGS)), axis=1)
        if (off_rad := np.percentile(lasting, 75) / model.per_radian) > _UNEXPLAINED_RAD:
            self._findings.notes.append(
                f"No mount or delay explains {model.device.name}, which is often "
                f"{math.degrees(off_rad):.0f} deg off. Is it carried about, disturbed, or in another unit?"
            )
        return bool(off_rad <= _UNEXPLAINED_RAD)

    def _set(self, device: Any, key: str, value: Any, sigma: Any, typed_as: str | None = None) -> None:
        entry = self._entry(device)
        entry[key], entry["sigma"][key], entry["stated"][key] = value, sigma, getattr(device, key)
        self._lines.setdefault(device.name, {})[typed_as or key] = value, getattr(device, key)

    def _entry(self, device: Sensor) -> dict[str, Any]:
        return self._findings.data["sensors"].setdefault(device.name, {"sigma": {}, "stated": {}})  # type: ignore[no-any-return]

    def _gyro_lag_s(self, devices: list[Sensor], lags: dict[str, tuple[float, float]]) -> tuple[float, float]:
        """No reading comes before it is taken, so if one seems to, the gyro is late."""
        early = [(-self._stated_age_s(d) - lags[d.name][0], lags[d.name][1]) for d in devices]
        return max(
            [(0.0, math.inf), *((by_s, s) for by_s, s in early if by_s > max(3 * s, 1e-3) and s < _SHOWN_S)]
        )

    def _gyro(self, gyro: Gyro, leads: bool, lag_s: tuple[float, float]) -> None:
        try:
            angle = self._recording.gyro_angle(self._recording.rig.index_of(gyro))
        except InputError as error:
            self._findings.notes.append(f"Left out: {error}.")
            return
        if leads:
            name = gyro.name, "mount"
            self._mount(
                gyro,
                Rotation.from_rotvec(self._fit.value(name)) * self._fit.gyro_mount,
                self._fit.covariance(name),
            )
            if lag_s[0]:
                self._delay(gyro, *lag_s)
        else:
            spare = gyros.compare_spare(angle, Rotation.from_quat(gyro.mount_quat), self._track)
            leader = self._fit.covariance((self._recording.lasting_gyro().name, "mount"))
            self._mount(gyro, spare.mount, spare.covariance[:3, :3] + leader)
            self._delay(gyro, spare.lag_s + lag_s[0], math.sqrt(spare.covariance[3, 3]))
        walk = gyros.angle_random_walk(angle)
        self._show_noise(gyro, "noise_rad_rts", walk, 0.1 * walk, 0.1 * LEAST_NOISE_RAD)

    def _mount(self, device: Any, mount: Rotation, covariance: Array) -> None:
        findings, exact = self._findings, self._fit.exact.get(device.name, np.zeros((0, 3)))
        has_axis = not hasattr(device, "mount_quat")
        stated = Rotation.identity() if has_axis else Rotation.from_quat(device.mount_quat)
        if has_axis:  # A turn about its own axis means nothing.
            across = np.eye(3) - np.outer(device.axis, device.axis)
            covariance = across @ covariance @ across
        variances, axes = np.linalg.eigh(covariance)
        unshown = axes[:, variances > _SHOWN_RAD**2].T
        self._entry(device)["defines_frame"] = len(exact) > 0 and device.KIND != "gyro"
        if len(unshown) + len(exact) + has_axis >= 3:
            defines, key = self._entry(device)["defines_frame"], "axis" if has_axis else "mount_quat"
            findings.rows.append((f"{device.name} mount", "defines the frame" if defines else NOT_EXCITED))
            self._entry(device).update({key: getattr(device, key)} if defines else {})
            return
        off_rad, sigma_rad = (mount * stated.inv()).as_rotvec(), np.sqrt(np.diag(covariance).clip(0))
        if np.linalg.norm(off_rad) < _SLIGHT_RAD:  # About an unseen axis the fit holds only noise.
            guessed = axes[:, variances > _GUESSED_RAD**2]
            off_rad = off_rad - guessed @ guessed.T @ off_rad
            mount = Rotation.from_rotvec(off_rad) * stated
        if has_axis:
            self._set(device, "axis", mount.apply(device.axis), sigma_rad)
            off_rad = across @ off_rad
        else:
            self._set(device, "mount_quat", mount.as_quat(canonical=True), sigma_rad)
        self._entry(device).update(mount_error_rad=off_rad, mount_unseen_axes=unshown)
        free = np.linalg.norm([*exact, getattr(device, "axis", np.zeros(3))], axis=0) < 0.99
        for axis, value, sigma, is_free in zip("xyz", off_rad, sigma_rad, free, strict=True):
            if is_free:
                findings.show(
                    f"{device.name} mount, off about {axis}",
                    value if sigma < _GUESSED_RAD else math.nan,
                    sigma,
                    "mount_deg",
                )
        for axis in unshown:
            about = ", ".join(
                f"{part + 0:.2f}" for part in np.round(axis * np.sign(axis[np.abs(axis).argmax()]), 2)
            )
            findings.notes.append(
                f"The run does not show {device.name}'s mount about the body axis [{about}]."
            )

    def _stated_age_s(self, device: Sensor) -> float:
        """The rig's delay, unless the readings bring a time of their own that says otherwise."""
        rig, columns = self._recording.rig, self._recording[device.KIND]
        taken_ns, rows = np.unique(columns["t_ns"][:, rig.index_of(device)], return_index=True)
        age_s = float(np.percentile(columns["t_s"][rows] - taken_ns / 1e9, 10))
        by_rig = is_serial(device) or -1e-3 < age_s - device.delay_s < 1 / rig.rate_hz - 1e-6
        return device.delay_s if by_rig else age_s

    def _delay(self, device: Sensor, lag_s: float, sigma_s: float) -> None:
        age_s = self._stated_age_s(device)
        delay_s = min(max(0.0, age_s + lag_s), MAX_DELAY_S) if sigma_s < _SHOWN_S else math.nan
        self._findings.show(f"{device.name} delay", delay_s, sigma_s, "delay_ms", device.delay_s)
        if sigma_s < _SHOWN_S:
            self._set(device, "delay_s", delay_s, sigma_s, "delay_ms")
            if age_s != device.delay_s and abs(lag_s) > max(3 * sigma_s, 2e-3) and not is_camera(device):
                self._findings.notes.append(
                    f"{device.name}'s readings bring their own time, which says {1e3 * age_s:.0f} ms. "
                    "Correct that at its source, or send no time, so that the rig's delay dates them."
                )

    def _noise(self, model: Model) -> None:
        device, misfit = model.device, self._fit.misfits[model.device.name]
        noise = robust_sigma(misfit)
        pooled = noise if np.ndim(getattr(device, model.NOISE_KEY)) else math.sqrt((noise**2).mean())
        sigma = 1.2 * pooled / math.sqrt(misfit.size / np.size(pooled))
        self._show_noise(device, model.NOISE_KEY, pooled, sigma, LEAST_NOISE_RAD * model.per_radian)
        unit = split_unit(_TYPED_AS.get(model.NOISE_KEY, model.NOISE_KEY))[1]
        assert unit is not None
        labels = "xyz" if misfit.shape[1] == 3 else ("first angle", "second angle")
        curves = [
            Curve(label, model.t_s, part / unit.in_si) for label, part in zip(labels, misfit.T, strict=False)
        ]
        self._findings.plots.append(Plot(f"{device.name}: read less fit", "time (s)", unit.label, curves))

    def _show_noise(self, device: Sensor, key: str, value: Any, sigma: Any, least: float) -> None:
        typed_as, stated = _TYPED_AS.get(key, key), getattr(device, key)
        for axis, *each in zip(
            (" x", " y", " z") if np.ndim(value) else ("",),
            *map(np.atleast_1d, (value, sigma, stated)),
            strict=True,
        ):
            self._findings.show(f"{device.name} noise{axis}", each[0], each[1], typed_as, each[2])
        if np.isfinite(value).all():
            self._set(device, key, value, sigma, typed_as)
            if np.max(value) < least:
                del self._lines[device.name][typed_as]

    def _lab(self, model: Model) -> None:
        name, fit = model.device.name, self._fit
        if (name, "lab") in fit.differing and model.LAB_KEY:
            back = Rotation.from_rotvec(-fit.value((name, "lab")))
            direction = back.apply(getattr(model.device, model.LAB_KEY))
            across = np.eye(3) - np.outer(direction, direction)
            sigma = math.sqrt(np.trace(across @ fit.covariance((name, "lab"))))
            self._set(model.device, model.LAB_KEY, direction, sigma)
            self._findings.notes.append(
                f"{name}'s {model.LAB_KEY} is not the rig's; the lines have the one found."
            )
        elif (name, "lab") in fit.differing:
            self._entry(model.device)["lab_error_rad"] = error_rad = fit.value((name, "lab"))
            self._findings.notes.append(
                f"What {name} looks at is turned by {np.degrees(np.linalg.norm(error_rad)):.2f} deg in "
                "the lab, against the frame. No mount mends that: level or survey the two again."
            )
        elif "mount_error_rad" in (entry := self._entry(model.device)):
            open_sigmas = np.sqrt(np.diag(fit.covariance((name, "mount"), assuming=False)))
            if ((open_sigmas > _SHOWN_RAD) & (np.abs(entry["mount_error_rad"]) > _SHOWN_RAD)).any():
                self._findings.notes.append(
                    f"The run turns too little to tell {name}'s mount from an error in the lab, "
                    "such as a frame that is not level. It is taken to be the mount."
                )

    def _iron(self, model: Magnetometer) -> None:
        device, fit, findings = model.device, self._fit, self._findings
        own = fit.own(device.name)
        hard_t, soft = model.iron(own)
        sigmas = {}
        for part in ("hard iron", "soft iron"):
            differs = (device.name, part) in fit.differing
            sigma = np.sqrt(np.diag(fit.covariance((device.name, part), assuming=differs)))
            sigmas[part] = sigma if differs or sigma[-3:].max() < _SHOWN_SHARE else sigma * math.nan
        hard_sigma_t = sigmas["hard iron"] * model.per_radian
        for axis, value, sigma, stated in zip("xyz", hard_t, hard_sigma_t, device.hard_iron_t, strict=True):
            findings.show(f"{device.name} hard iron {axis}", value + 0 * sigma, sigma, "hard_iron_ut", stated)
        if np.isfinite(hard_sigma_t).all():
            self._set(device, "hard_iron_t", hard_t, hard_sigma_t, "hard_iron_ut")
        if np.isfinite(sigmas["soft iron"]).all():
            self._set(device, "soft_iron", soft, np.tensordot(sigmas["soft iron"], SYMMETRIC, 1))
            findings.rows.append(
                (f"{device.name} soft iron", f"changes by up to {np.abs(own['soft iron']).max():.1%}")
            )
        else:
            findings.rows.append((f"{device.name} soft iron", NOT_EXCITED))
        if fit.differing & {(device.name, "lab"), (device.name, "strength")}:
            field_t = Rotation.from_rotvec(-own["lab"]).apply((1 + own["strength"]) * device.field_lab_t)
            spread = math.sqrt(fit.covariance((device.name, "strength"))[0, 0])
            self._set(device, "field_lab_t", field_t, spread * model.per_radian, "field_lab_ut")
            findings.notes.append(
                f"The field around {device.name} is not the rig's; the lines have the one found."
            )
