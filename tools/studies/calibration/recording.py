"""The channels of a run that a calibration may use, as clean samples at the times they were taken."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from airbearing.core.channels import Columns
from airbearing.core.errors import InputError
from airbearing.core.log.reader import Log
from airbearing.core.tables import Key
from airbearing.core.vector import Array
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.rig import Rig, parse_rig
from airbearing.tools.studies.calibration.noise import robust_sigma

Mask = NDArray[np.bool_]
_LEAST_SAMPLES = 4
_GAP_S, _GAP_SPACINGS = 0.1, 3.0


class Samples(NamedTuple):
    t_s: Array
    values: Array

    @property
    def spacing_s(self) -> float:
        return float(np.median(np.diff(self.t_s)))

    def even_times(self, finest_s: float = 0.0) -> Array:
        """Those of the samples themselves, if they came evenly."""
        step_s = self.spacing_s * block_size(finest_s, self.spacing_s)
        return np.asarray(self.t_s[0] + step_s * np.arange(max(2, int(np.ptp(self.t_s) / step_s + 1.001))))

    def at(self, t_s: Array, derivative: int = 0) -> Array:
        return CubicSpline(self.t_s, self.values)(np.clip(t_s, self.t_s[0], self.t_s[-1]), derivative)

    def covers(self, t_s: Array) -> Mask:
        """Whether each time lies between two samples with no gap between them."""
        after = np.clip(np.searchsorted(self.t_s, t_s), 1, len(self.t_s) - 1)
        near = np.diff(self.t_s)[after - 1] <= max(_GAP_S, _GAP_SPACINGS * self.spacing_s)
        return np.asarray(near & (t_s >= self.t_s[0]) & (t_s <= self.t_s[-1]))


@dataclass(frozen=True)
class Recording:
    rig: Rig
    channels: Mapping[str, Columns]
    from_s: float = 0.0
    to_s: float = math.inf

    def __getitem__(self, channel: str) -> Columns:
        columns = self.channels.get(f"/{channel}")
        if columns is None or len(columns["t_s"]) == 0:
            raise InputError(f"the run has no messages on /{channel}")
        return columns

    def readings(self, kind: str, index: int, *fields: str) -> Samples:
        """Each good reading once. Several fields are joined along the last axis."""
        columns = self[kind]
        t_s = columns["t_ns"][:, index] / 1e9
        parts = [columns[field][:, index] for field in fields]
        values = np.column_stack(parts) if len(parts) > 1 else parts[0]
        good = columns["valid"][:, index] & np.isfinite(values.reshape(len(t_s), -1)).all(axis=1)
        good &= (t_s >= self.from_s) & (t_s <= self.to_s)
        t_s, first = np.unique(t_s[good], return_index=True)
        if len(t_s) < _LEAST_SAMPLES:
            name = self.rig.devices[kind][index].name
            raise InputError(f"{name} has only {len(t_s)} good readings in this part of the run")
        return Samples(t_s, values[good][first])

    def gyro_angle(self, index: int) -> Samples:
        """In sensor axes. Where the count starts again, as after a reconnection, the rates bridge it."""
        t_s, values = self.readings("gyro", index, "angle_rad", "rate_rad_s")
        angle_rad, rate_rad_s = np.hsplit(values, 2)
        steps_s, counted_rad = np.diff(t_s)[:, None], np.diff(angle_rad, axis=0)
        by_rates_rad = (rate_rad_s[1:] + rate_rad_s[:-1]) / 2 * steps_s
        gap_rad_s = (counted_rad - by_rates_rad) / steps_s
        allowed_rad_s = 10 * robust_sigma(gap_rad_s) + np.abs(np.diff(rate_rad_s, axis=0)) + 1e-3
        restarted = (np.abs(gap_rad_s) > allowed_rad_s).any(axis=1, keepdims=True)
        turns_rad = np.where(restarted, by_rates_rad, counted_rad)
        return Samples(t_s, np.vstack([np.zeros(3), np.cumsum(turns_rad, axis=0)]))

    def lasting_gyro(self) -> Gyro:
        """The first that worked throughout."""
        valid, t_ns = self["gyro"]["valid"], self["gyro"]["t_ns"]
        return self.rig.of(Gyro)[np.argmax(np.where(valid, t_ns, 0).max(axis=0) > t_ns.max() - 1e9)]

    def body_angle(self) -> tuple[Gyro, Samples]:
        """That gyro, and its count in body axes less the filter's bias."""
        gyro = self.lasting_gyro()
        t_s, angle_rad = self.gyro_angle(self.rig.index_of(gyro))
        mount = Rotation.from_quat(gyro.mount_quat)
        bias_rad_s = mount.apply(gyro.bias_rad_s)
        if "/estimator" in self.channels:
            bias_rad_s = np.median(self["estimator"]["bias_rad_s"], axis=0)
        return gyro, Samples(t_s, mount.apply(angle_rad) - np.outer(t_s, bias_rad_s))

    def attitude(self) -> Samples:
        """The flight loop's estimate, as rotation matrices."""
        state = self["state"]
        known = state["attitude_known"] & np.isfinite(state["quat"]).all(axis=1)
        if known.sum() < _LEAST_SAMPLES:
            raise InputError("the attitude was never known in this run")
        return Samples(state["t_s"][known], Rotation.from_quat(state["quat"][known]).as_matrix())

    def held(self, channel: str, field: str, t_s: Array) -> Array:
        """The value that stood at each time."""
        columns = self[channel]
        return columns[field][np.maximum(np.searchsorted(columns["t_s"], t_s, side="right") - 1, 0)]


def read_recording(run: Path, channels: Iterable[str], from_s: float, to_s: float) -> Recording:
    """Of the named channels, those that the log has."""
    if not from_s < to_s:
        raise InputError("--from must come before --to")
    log = Log(run)
    rig = parse_rig(log.header.rig, Key(str(log.path)) / "rig", log.path.parent)
    return Recording(rig, log.read(name for name in channels if f"/{name}" in log.channels), from_s, to_s)


def stretches(good: Mask, shortest: int = 1) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], good, [False]]))).reshape(-1, 2)
    return [slice(start, end) for start, end in edges.tolist() if end - start >= shortest]


def block_size(duration_s: float, step_s: float) -> int:
    return max(1, math.ceil(duration_s / step_s - 1e-6))


def block_means(values: Array, size: int) -> Array:
    count = len(values) // size
    return np.asarray(values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1))
