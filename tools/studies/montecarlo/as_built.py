"""The usual differences between hardware and its rig, drawn for any scenario."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.tables import lowered, parse
from airbearing.drivers.device import MAX_DELAY_S, Device, Sensor
from airbearing.drivers.devices.thruster import Thruster
from airbearing.drivers.rig import Rig
from airbearing.sim_hw.truth import Truth, true_rig
from airbearing.tools.run.scenario import Scenario

_MOUNT_RAD = math.radians(2)
"""For a sensor that has no `mount_sigma_rad`."""
_NOISE_FACTOR = 10.0
_NOISE_KEYS = ("noise_rad", "noise_m_s2", "noise_t")
_DELAY_S = 0.04
_INERTIA_SHARE = 0.2
_GAIN_SHARE = 0.1
_GAP_S = 1.5
_GAP_STARTS = (0.15, 0.75)
"""As shares of the run."""


class Difference(NamedTuple):
    sizes: dict[str, float]
    """By names for a reader, each with its unit."""
    changes: dict[str, Any]


def draw(scenario: Scenario, rng: np.random.Generator) -> Difference:
    """One platform. Its changes are as `--set` takes them, on top of the scenario's own `[truth]`."""
    key = scenario.key / "truth"
    rig = true_rig(scenario.rig, parse(Truth, scenario.truth, key, also=_model_tables(scenario)), key)
    parts = [_inertia(rig, rng), *_gains(scenario, rig, rng), *_gap(scenario, rng)]
    for stated, device in zip(scenario.rig.all_devices, rig.all_devices, strict=True):
        if isinstance(device, Sensor) and device.ROLE != "auxiliary":
            most_rad = getattr(stated, "mount_sigma_rad", _MOUNT_RAD)
            parts += _sensor(device, f"truth.rig.{device.KIND}.{rig.index_of(device)}", most_rad, rng)
    return Difference(
        {name: float(size) for part in parts for name, size in part.sizes.items()},
        {name: value for part in parts for name, value in part.changes.items()},
    )


def _model_tables(scenario: Scenario) -> list[str]:
    return [name for name, value in scenario.truth.items() if isinstance(value, dict) and name != "rig"]


def _sensor(sensor: Any, key: str, most_rad: float, rng: np.random.Generator) -> Iterator[Difference]:
    angle_rad, axis = rng.uniform(0, most_rad), rng.normal(size=3)
    turn = Rotation.from_rotvec(angle_rad * axis / np.linalg.norm(axis))
    if hasattr(sensor, "mount_quat"):
        moved = {f"{key}.mount_quat": (turn * Rotation.from_quat(sensor.mount_quat)).as_quat().tolist()}
    else:
        moved = {f"{key}.axis": turn.apply(sensor.axis).tolist()}
        angle_rad = 2 * math.asin(math.dist(sensor.axis, moved[f"{key}.axis"]) / 2)
    yield Difference({f"{sensor.name} mount (deg)": math.degrees(angle_rad)}, moved)
    for name in _NOISE_KEYS if sensor.ROLE == "attitude" else ():
        if np.any(getattr(sensor, name, 0.0)):
            factor = rng.uniform(1, _NOISE_FACTOR)
            noise = np.multiply(getattr(sensor, name), factor).tolist()
            yield Difference({f"{sensor.name} noise (times)": factor}, {f"{key}.{name}": noise})
    if sensor.ROLE != "rate":
        extra_s = rng.uniform(0, min(_DELAY_S, MAX_DELAY_S - sensor.delay_s))
        late = {f"{key}.delay_s": sensor.delay_s + extra_s}
        yield Difference({f"{sensor.name} unstated delay (ms)": 1e3 * extra_s}, late)


def _inertia(rig: Rig, rng: np.random.Generator) -> Difference:
    moments, axes = np.linalg.eigh(rig.body.inertia_kg_m2)
    tries = rng.uniform(1 - _INERTIA_SHARE, 1 + _INERTIA_SHARE, (100, 3))
    # No moment may exceed the sum of the other two. One factor for all keeps that even for a rod.
    physical = (factors for factors in tries if 2 * (factors * moments).max() <= factors @ moments)
    factors = next(physical, np.full(3, tries[0, 0]))
    inertia = axes * (factors * moments) @ axes.T
    return Difference(
        {"inertia (greatest change, %)": 100 * max(factors - 1, key=abs)},
        {"truth.rig.body.inertia_kg_m2": ((inertia + inertia.T) / 2).tolist()},
    )


def _gains(scenario: Scenario, rig: Rig, rng: np.random.Generator) -> Iterator[Difference]:
    def drawn(devices: tuple[Device, ...], what: str) -> tuple[Any, dict[str, float]]:
        factors = rng.uniform(1 - _GAIN_SHARE, 1 + _GAIN_SHARE, len(devices))
        return factors, {f"{d.name} {what} (%)": 100 * (f - 1) for d, f in zip(devices, factors, strict=True)}

    for kind in ("wheel", "cmg"):
        if kind in rig.devices:
            factors, sizes = drawn(rig.devices[kind], "motor gain")
            gains = factors * lowered(scenario.truth.get(kind, {})).get("motor_gain", 1.0)
            yield Difference(sizes, {f"truth.{kind}.motor_gain": gains.tolist()})
    factors, sizes = drawn(rig.of(Thruster), "thrust")
    forces_n = (factors * [thruster.force_n for thruster in rig.of(Thruster)]).tolist()
    yield Difference(sizes, {f"truth.rig.thruster.{at}.force_n": force for at, force in enumerate(forces_n)})


def _gap(scenario: Scenario, rng: np.random.Generator) -> Iterator[Difference]:
    sensors = scenario.rig.devices.get("attitude_sensor", ())
    if not sensors:
        return
    gap_s, changes = 0.0, {}
    if rng.uniform() < 0.5:
        gap_s, sensor = _GAP_S - rng.uniform(0, _GAP_S), sensors[rng.integers(len(sensors))]
        start_s = rng.uniform(*_GAP_STARTS) * scenario.duration_s
        dropout = {"name": "inject", "fault": "dropout", "device": sensor.name, "duration_s": gap_s}
        changes = {"command": [*scenario.commands, {"at_s": start_s} | dropout]}
    yield Difference({"gap in the attitude sensor (s)": gap_s}, changes)
