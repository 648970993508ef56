"""Bars against limits, for whatever the rig has. The station and the monitor show the same ones."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from airbearing.core.units import for_people
from airbearing.ground.flight_record import FlightRecord

_NEAR, _AT = 0.8, 0.98

# The kind of device, the word for the bar, the field of its reading, and the key of its limit.
_CEILINGS = (
    ("wheel", "", "speed_rad_s", "max_speed_rad_s"),
    ("cmg", " rate", "gimbal_rate_rad_s", "max_gimbal_rate_rad_s"),
    ("cmg", " gimbal", "gimbal_angle_rad", "gimbal_travel_rad"),
    ("cmg", " rotor", "speed_rad_s", "max_speed_rad_s"),
    ("deck", "", "angle_rad", "travel_rad"),
    ("stage", "", "angle_rad", "travel_rad"),
    ("mirror", "", "angle_rad", "range_rad"),
    ("slider", "", "position_m", "travel_m"),
)
_FLOORS = (("battery", "voltage_v", "min_v"), ("air_supply", "pressure_pa", "min_pa"))
_SMALLER = {"m": ("mm", 1e3), "Pa": ("kPa", 1e-3)}


class Gauge(NamedTuple):
    label: str
    text: str
    limit: str
    share: float
    """Of the bar that is filled; with `signed`, from its middle and to either side."""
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
        return [*self._of_body(state, t_s), *self._of_devices(t_s)] if state else []

    def _of_body(self, state: dict[str, Any], t_s: float) -> Iterator[Gauge]:
        if limit_rad := tilt_limit_rad(self._rig):
            yield _ceiling("tilt", "tilt_rad", state["tilt_rad"], limit_rad)
        if limit_rad_s := self._rig["limits"].get("rate_rad_s"):
            yield _ceiling("rate", "rate_rad_s", math.hypot(*state["rate_rad_s"]), limit_rad_s)
        if "wheel" in self._rig or "cmg" in self._rig:
            size_nms, share = (
                math.hypot(*state["stored_momentum_nms"]),
                self._full(state["stored_momentum_nms"]),
            )
            yield Gauge(
                "momentum", _text("momentum_nms", size_nms), "what the rotors can hold", share, _level(share)
            )
        if (measure := self._record.at("/cmgs", t_s).get("singularity_measure")) is not None:
            # The measure is highest where the gimbals' torques are spread evenly over the free axes.
            axes = 1 if self._rig["body"]["bearing"] == "yaw" else 3
            share = 1 - measure / (len(self._rig["cmg"]) / axes) ** (axes / 2)
            yield Gauge(
                "singularity", f"{measure:.2f}", "singular at 0, where the bar is full", share, _level(share)
            )

    def _of_devices(self, t_s: float) -> Iterator[Gauge]:
        for kind, word, field, key in _CEILINGS:
            for device, value in self._readings(kind, field, t_s):
                if key in device:
                    gauge = _ceiling(device["name"] + word, field, value, device[key])._replace(signed=True)
                    # A rotor is meant to run near its limit.
                    usual = word == " rotor" and abs(value) < 1.02 * device["nominal_speed_rad_s"]
                    yield gauge._replace(level="good") if usual else gauge
        for kind, field, key in _FLOORS:
            for device, value in self._readings(kind, field, t_s):
                margin = value / device[key] - 1
                level = "bad" if margin <= 0 else "warn" if margin < 0.05 else "good"
                limit = f"at least {_text(field, device[key])}"
                yield Gauge(device["name"], _text(field, value), limit, margin * 4, level)  # type: ignore[arg-type]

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


def tilt_limit_rad(rig: dict[str, Any]) -> float | None:
    """From a rig as the log holds it; None if there is no limit, or nothing tilts."""
    limit_rad = rig["limits"].get("tilt_rad", 0.9 * rig["body"].get("tilt_stop_rad", 0.0))
    return limit_rad if limit_rad and rig["body"]["bearing"] != "yaw" else None


def _ceiling(label: str, field: str, value: float, limit: float) -> Gauge:
    return Gauge(
        label, _text(field, value), f"at most {_text(field, limit)}", value / limit, _level(value / limit)
    )


def _level(share: float) -> Literal["good", "warn", "bad"]:
    return "good" if abs(share) < _NEAR else "warn" if abs(share) < _AT else "bad"


def _text(field: str, value: float) -> str:
    _, unit, factor = for_people(field)
    unit, finer = _SMALLER.get(unit, (unit, 1.0))
    value *= factor * finer
    digits = (
        0 if abs(value) >= 100 or unit == "rpm" else 1 if abs(value) >= 10 else 2 if abs(value) >= 1 else 3
    )
    return f"{value:z.{digits}f} {unit}"
