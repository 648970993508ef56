"""Runs of the real flight cycle from the edge of an envelope's limits, to lay beside its bound."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from airbearing.core.rotation import from_rotvec
from airbearing.core.vector import Array, Vec
from airbearing.drivers.devices.wheel import Wheel
from airbearing.drivers.rig import Rig
from airbearing.tools.run.scenario import Scenario
from airbearing.tools.run.sections.envelope import Envelope
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.envelope.testbed import Bound

_TICKS = 45_000
"""For all runs together, unless a number of runs is asked for."""


class Trial(NamedTuple):
    error_rad: Array
    """At the bound's times; NaN beyond the run's end."""
    fault: str


def outside_torque_nm(rig: Rig, rate_rad_s: float) -> float:
    """The most that the rig's own gravity, bearing and air can exert."""
    body = rig.body
    gravity_nm = rig.weight_n * math.hypot(*body.cg_offset_m) * (body.bearing != "yaw")
    drag_nm = rate_rad_s * (body.bearing_drag_nms + body.air_drag_nms2 * rate_rad_s)
    return gravity_nm + drag_nm + abs(body.turbine_torque_nm)


def trials(scenario: Scenario, limits: Envelope, found: Bound, runs: int | None) -> Iterator[Trial]:
    """With the scenario's rig, sensors and gains, but with truth and commands drawn from the limits."""
    rig, duration_s = scenario.rig, limits.horizon_s
    if runs is None:
        runs = int(np.clip(_TICKS // (duration_s * rig.rate_hz), 3, 6))
        duration_s = min(duration_s, _TICKS / runs / rig.rate_hz)
    common = {"duration_s": duration_s, "log": {"rate_hz": 2 * len(found.t_s) / duration_s}, "require": {}}
    spare_nm = max(0.0, limits.disturbance_nm - outside_torque_nm(rig, found.rate_rad_s))
    for number in range(runs):
        rng = np.random.default_rng([scenario.seed, number])
        drawn = _drawn(rig, limits, spare_nm, number, rng) | {"seed": int(rng.integers(2**31))}
        run = simulate(scenario, common | drawn, keep=["error"])
        errors = run["error"]
        error_rad = np.interp(found.t_s, errors["t_s"], errors["attitude_rad"], right=math.nan)
        faults = (fault for fault in run.summary["faults"] if fault["action"] in ("safe", "brake"))
        yield Trial(error_rad, next((f"{fault['name']}: {fault['detail']}" for fault in faults), ""))


def _drawn(
    rig: Rig, limits: Envelope, torque_nm: float, number: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Even runs have the rate and the torque pointing away from the target, and odd ones anywhere.

    A moving reference starts where the body is, so every third run starts on the target and follows it.
    """

    def direction() -> Array:
        drawn = rng.normal(size=3) * rig.free_axes
        return np.asarray(drawn / np.linalg.norm(drawn))

    axis = direction()
    rate_axis, torque_axis = (direction(), direction()) if number % 2 else (axis, axis)
    error_rad, rate_rad_s = limits.initial_error_rad, limits.initial_rate_rad_s * rate_axis
    command: dict[str, Any] = {"name": "point", "quat": [0, 0, 0, 1]}
    if number % 3 == 2 and limits.target_rate_rad_s > 0:
        error_rad, rate_rad_s = 0.0, np.zeros(3)
        command = {"name": "spin", "rate_rad_s": limits.target_rate_rad_s, "axis_lab": (-axis).tolist()}

    # A body heavier or lighter than the law believes is an actuator error.
    wheels, gain = rig.of(Wheel), 1 + limits.actuator_error * (-1) ** (number // 2)
    inertia = np.divide(rig.body.inertia_kg_m2, gain)
    in_wheels_nms = limits.initial_momentum_nms * direction() - inertia @ rate_rad_s
    axes = np.array([wheel.axis for wheel in wheels]).T * rig.free_axes[:, None]
    speeds_rad_s = np.linalg.pinv(axes) @ in_wheels_nms / [wheel.inertia_kg_m2 for wheel in wheels]
    truth = {
        "quat": list(from_rotvec(Vec(*(error_rad * axis).tolist()))),
        "rate_rad_s": rate_rad_s.tolist(),
        "wheel_speed_rad_s": speeds_rad_s.tolist(),
        "external_torque_nm": (torque_nm * torque_axis).tolist(),
        "inertia_kg_m2": inertia.tolist(),
    }
    return {"truth": truth, "command": [{"at_s": 0, "name": "arm"}, {"at_s": 0} | command]}
