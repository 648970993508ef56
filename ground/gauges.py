"""Bars against limits, for whatever the rig has. The station and the monitor show the same ones."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from airbearing.ground.flight_record import FlightRecord
from airbearing.ground.quantities import CEILINGS, FLOORS, shown_as, tilt_limit_rad

_NEAR, _AT = 0.8, 0.98
_CMG_PARTS = {"gimbal_rate_rad_s": " rate", "gimbal_angle_rad": " gimbal", "speed_rad_s": " rotor"}


class Gauge(NamedTuple):
    label: str
    text: str
    limit: str
    share: float
    """Of the bar that is filled; with `signed`, from its middle and to either side. NaN for a bare figure."""
    level: Literal["good", "warn", "bad"]
    signed: bool = False


class Gauges:
    def __init__(self, record: FlightRecord) -> None:
        self._record, self._rig = record, record.header.rig
        wheels = self._rig.get("wheel", [])
        self._wheels_nms = np.reshape(
            [np.multiply(w["axis"], w["inertia_kg_m2"] * w["max_speed_rad_s"]) for w in wheels], (-1, 3)
        )
        pairs = itertools.combinations(self._wheels_nms[:24], 2)
        self._faces = np.reshape([np.cross(a, b) for a, b in pairs], (-1, 3))

    def at(self, t_s: float) -> list[Gauge]:
        state = self._record.at("/state", t_s)
        return [*self._of_body(state, t_s), *self._of_gas(t_s), *self._of_devices(t_s)] if state else []

    def _of_body(self, state: dict[str, Any], t_s: float) -> Iterator[Gauge]:
        if limit_rad := tilt_limit_rad(self._rig):
            # The guard counts the filter's doubt against the limit, so the colour does too.
            worst_rad = state["tilt_rad"] + self._record.at("/estimator", t_s).get("tilt_doubt_rad", 0.0)
            gauge = _ceiling("tilt", "/state", "tilt_rad", state["tilt_rad"], limit_rad)
            yield gauge._replace(level=_level(worst_rad / limit_rad))
        if limit_rad_s := self._rig["limits"].get("rate_rad_s"):
            yield _ceiling("rate", "/state", "rate_rad_s", math.hypot(*state["rate_rad_s"]), limit_rad_s)
        if "wheel" in self._rig or "cmg" in self._rig:
            momentum_nms = state["stored_momentum_nms"]
            text, share = _text("/state", "momentum_nms", math.hypot(*momentum_nms)), self._full(momentum_nms)
            yield Gauge("momentum", text, "what the rotors can hold", share, _level(share))
        if (measure := self._record.at("/cmgs", t_s).get("singularity_measure")) is not None:
            # The measure is highest where the gimbals' torques are spread evenly over the free axes.
            axes = 1 if self._rig["body"]["bearing"] == "yaw" else 3
            share = 1 - measure / (len(self._rig["cmg"]) / axes) ** (axes / 2)
            yield Gauge(
                "singularity", f"{measure:.2f}", "singular at 0, where the bar is full", share, _level(share)
            )

    def _of_gas(self, t_s: float) -> Iterator[Gauge]:
        if (gas_kg := self._record.at("/thrusters", t_s).get("gas_kg")) is not None:
            text = _text("/thrusters", "gas_kg", gas_kg)
            yield Gauge("gas used", text, "reckoned from the commands", math.nan, "good")
        if "/thruster_command" in self._record.channels:
            open_s = self._record.window("/thruster_command", t_s - 1, t_s).get("open_s", np.empty(0))
            share = (
                float(np.clip(open_s * self._rig["rate_hz"], 0, 1).mean(axis=0).max()) if len(open_s) else 0
            )
            limit = "the share of the last second for which the busiest valve was open"
            yield Gauge("valve duty", f"{share:.0%}", limit, share, _level(share))
        for is_open in self._record.at("/main_valve_command", t_s).get("open", ()):
            yield Gauge("main valve", "open" if is_open else "shut", "as commanded", math.nan, "good")

    def _of_devices(self, t_s: float) -> Iterator[Gauge]:
        for (kind, field), key in CEILINGS.items():
            word = _CMG_PARTS[field] if kind == "cmg" else ""
            for device, value in self._readings(kind, field, t_s):
                if key in device:
                    gauge = _ceiling(device["name"] + word, f"/{kind}", field, value, device[key])
                    # A rotor is meant to run near its limit.
                    usual = word == " rotor" and abs(value) < 1.02 * device["nominal_speed_rad_s"]
                    yield gauge._replace(signed=True, level="good" if usual else gauge.level)
        for (kind, field), key in FLOORS.items():
            for device, value in self._readings(kind, field, t_s):
                margin = value / device[key] - 1
                level = "bad" if margin <= 0 else "warn" if margin < 0.05 else "good"
                text, least = (_text(f"/{kind}", field, each) for each in (value, device[key]))
                yield Gauge(device["name"], text, f"at least {least}", margin * 4, level)  # type: ignore[arg-type]

    def _readings(self, kind: str, field: str, t_s: float) -> Iterator[tuple[dict[str, Any], float]]:
        values = self._record.at(f"/{kind}", t_s).get(field, ())
        for device, value in zip(self._rig.get(kind, ()), values, strict=False):
            yield device, max(np.ravel(value).tolist(), key=abs)

    def _full(self, momentum_nms: Any) -> float:
        """The share of the envelope in this direction: exact for wheels, and at least this much for CMGs."""
        normals = np.vstack([self._faces, momentum_nms])
        reach = np.abs(normals @ self._wheels_nms.T).sum(axis=1)
        for cmg in self._rig.get("cmg", ()):
            across = np.linalg.norm(np.cross(normals, cmg["gimbal_axis"]), axis=1)
            reach += across * cmg["inertia_kg_m2"] * cmg["nominal_speed_rad_s"]
        useful = reach > 1e-9 * reach.max()
        return float((np.abs(normals @ momentum_nms)[useful] / reach[useful]).max(initial=0.0))


def _ceiling(label: str, channel: str, field: str, value: float, limit: float) -> Gauge:
    text, most = _text(channel, field, value), _text(channel, field, limit)
    return Gauge(label, text, f"at most {most}", value / limit, _level(value / limit))


def _level(share: float) -> Literal["good", "warn", "bad"]:
    return "good" if abs(share) < _NEAR else "warn" if abs(share) < _AT else "bad"


def _text(channel: str, field: str, value: float) -> str:
    _, unit, factor = shown_as(channel, field)
    value *= factor
    digits = (
        0
        if abs(value) >= 100 or unit in ("rpm", "µrad")
        else 1
        if abs(value) >= 10
        else 2
        if abs(value) >= 1
        else 3
    )
    return f"{value:z.{digits}f} {unit}"
