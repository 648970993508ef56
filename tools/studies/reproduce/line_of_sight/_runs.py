"""The paper's manoeuvre on the full body and on the paper's reduced model, pulsed or continuous."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from airbearing.core.rotation import from_rotvec, turn_between
from airbearing.core.tables import NO_ROTATION
from airbearing.core.vector import X_AXIS, ZERO, Array, Vec, unit
from airbearing.drivers.devices.thruster import Thruster
from airbearing.tools.library.index import built_ins
from airbearing.tools.run.assembly import Plan, build_cycle
from airbearing.tools.run.scenario import Scenario, load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce._continuous import BareLaw, Body, Reference, fly, integrate

LAWS: dict[str, tuple[str, dict[str, Any]]] = {
    "PWM": ("los-pwm", {}),
    "VSC": ("los-vsc", {}),
    "VSC, layer": ("los-vsc", {"control.gains.switching": "layer", "control.gains.width_rad_s": 0.1}),
}
_SETTLED_RAD = 0.05
_STEADY_FROM_S = 3.0


@dataclass(frozen=True)
class Disturbance:
    """On pitch and yaw alike, per unit inertia: a sawtooth and a bias."""

    peak_rad_s2: float = 0.0
    period_s: float = 0.1
    phase: float = 0.0
    bias_rad_s2: float = 0.0

    def __call__(self, t_s: float) -> float:
        return self.bias_rad_s2 + self.peak_rad_s2 * (2 * ((t_s / self.period_s + self.phase) % 1) - 1)

    def edges_s(self, until_s: float) -> list[float]:
        edges_s = np.arange((1 - self.phase) * self.period_s, until_s - 1e-9, self.period_s)
        return list(edges_s) if self.peak_rad_s2 else []

    def integrals(self, t_s: Array) -> tuple[Array, Array]:
        """The rate and the angle that it alone would have given."""
        teeth, part = np.divmod(t_s / self.period_s + self.phase, 1)
        once = self.peak_rad_s2 * self.period_s * (part**2 - part)
        twice = self.peak_rad_s2 * self.period_s**2 * (part**3 / 3 - part**2 / 2 - teeth / 6)
        angle_rad = twice - twice[0] - once[0] * t_s + self.bias_rad_s2 * t_s**2 / 2
        return once - once[0] + self.bias_rad_s2 * t_s, angle_rad


CALM, SAWTOOTH = Disturbance(), Disturbance(10.0)


@dataclass(frozen=True)
class Run:
    t_s: Array
    azimuth_rad: Array
    elevation_rad: Array
    on_time_s: float = math.nan
    """Of the pitch and yaw thrusters together."""

    def settling_s(self, angle_rad: Array) -> float:
        """When the angle last crosses into the band."""
        size_rad = np.abs(angle_rad)
        last = np.flatnonzero(size_rad > _SETTLED_RAD)[-1]
        return float(
            np.interp(_SETTLED_RAD, size_rad[last : last + 2][::-1], self.t_s[last : last + 2][::-1])
        )

    @property
    def steady_rad(self) -> Array:
        return np.column_stack([self.azimuth_rad, self.elevation_rad])[self.t_s >= _STEADY_FROM_S]

    @property
    def residual_rad(self) -> float:
        return math.sqrt(np.mean(np.sum(self.steady_rad**2, axis=1)))


def set_up(law: str, changes: dict[str, Any] | None = None) -> Scenario:
    name, own = LAWS[law]
    return load_scenario(built_ins("scenario")[name], own | (changes or {}))


def pulsed_full(scenario: Scenario, disturbance: Disturbance) -> Run:
    """The flight cycle against the simulator."""
    peak_rad_s2 = [0.0, disturbance.peak_rad_s2, disturbance.peak_rad_s2]
    sawtooth = {
        "acceleration_rad_s2": peak_rad_s2,
        "period_s": disturbance.period_s,
        "phase": disturbance.phase,
    }
    bias_nm = np.dot(scenario.rig.body.inertia_kg_m2, [0.0, 1.0, 1.0]) * disturbance.bias_rad_s2
    changes = {"truth.sawtooth": sawtooth, "truth.external_torque_nm": bias_nm.tolist()}
    seen = simulate(scenario, changes, keep=["truth/line_of_sight"])["truth/line_of_sight"]
    return Run(seen["t_s"], seen["azimuth_rad"], seen["elevation_rad"])


def pulsed_reduced(scenario: Scenario, disturbance: Disturbance) -> Run:
    """The flight cycle against two double integrators: elevation′ = ω₂ and azimuth′ = −ω₃."""
    cycle, rig = build_cycle(Plan(scenario)), scenario.rig
    readings, open_s = cycle.bus.readings, cycle.bus.commands["thruster"]["open_s"]
    torques_nm = [thruster.torque_nm for thruster in rig.of(Thruster)]
    effects_rad_s2 = np.linalg.solve(rig.body.inertia_kg_m2, np.transpose(torques_nm))[1:]
    tick_s, (azimuth_rad, elevation_rad) = 1 / rig.rate_hz, _start_rad(scenario)
    t_s = np.arange(round(scenario.duration_s * rig.rate_hz) + 1, dtype=np.float64) * tick_s
    pushed_rad_s, pushed_rad = disturbance.integrals(t_s)
    rate_rad_s, turn_rad, on_time_s = np.zeros(2), np.array([elevation_rad, -azimuth_rad]), 0.0
    readings["attitude_sensor"]["quat"], seen = NO_ROTATION, readings["line_of_sight"][0]
    angles_rad = np.zeros((len(t_s), 2))
    for tick, angles in enumerate(angles_rad):
        angles[:] = (turn_rad + pushed_rad[tick]) * (1, -1)
        seen["elevation_rad"], seen["azimuth_rad"] = angles
        readings["gyro"]["rate_rad_s"][0, 1:] = rate_rad_s + pushed_rad_s[tick]
        for kind in readings.values():
            kind["t_ns"], kind["valid"] = tick * rig.period_ns, True
        cycle.tick(tick * rig.period_ns)
        turn_rad += rate_rad_s * tick_s + effects_rad_s2 @ (open_s * (tick_s - open_s / 2))
        rate_rad_s += effects_rad_s2 @ open_s
        on_time_s += open_s @ effects_rad_s2.any(axis=0)
    return Run(t_s, angles_rad[:, 1], angles_rad[:, 0], on_time_s)


def continuous_full(scenario: Scenario, disturbance: Disturbance) -> Run:
    inertia, t_s = np.array(scenario.rig.body.inertia_kg_m2), _fine_s(scenario)
    start_rad, pitch_and_yaw = _start_rad(scenario), inertia @ (0.0, 1.0, 1.0)
    body = Body(inertia, outside_nm=lambda now_s: pitch_and_yaw * disturbance(now_s))
    reference = _towards(*start_rad)
    motion = fly(BareLaw(scenario), body, t_s, lambda _: reference, edges_s=disturbance.edges_s(t_s[-1]))
    x, y, z = motion.attitude.inv().apply(_direction(*start_rad)).T
    return Run(t_s, np.arctan2(y, x), np.arctan2(z, x))


def continuous_reduced(scenario: Scenario, disturbance: Disturbance) -> Run:
    law, t_s, moments = BareLaw(scenario), _fine_s(scenario), np.diag(scenario.rig.body.inertia_kg_m2)

    def slope(now_s: float, x: Array) -> Array:
        azimuth_rad, elevation_rad, pitch_rad_s, yaw_rad_s = x.tolist()
        torque_nm = law.torque_nm(
            NO_ROTATION, (0.0, pitch_rad_s, yaw_rad_s), _towards(azimuth_rad, elevation_rad)
        )
        return np.array([-yaw_rad_s, pitch_rad_s, *(torque_nm / moments + disturbance(now_s))[1:]])

    x = integrate(slope, np.array([*_start_rad(scenario), 0, 0]), t_s, disturbance.edges_s(t_s[-1]), 1e-8)
    return Run(t_s, x[:, 0], x[:, 1])


def _fine_s(scenario: Scenario) -> Array:
    return np.linspace(0, scenario.duration_s, round(1000 * scenario.duration_s) + 1)


def _start_rad(scenario: Scenario) -> tuple[float, float]:
    target = scenario.truth["line_of_sight"]
    return target["azimuth_rad"], target["elevation_rad"]


def _direction(azimuth_rad: float, elevation_rad: float) -> Vec:
    return unit(Vec(1.0, math.tan(azimuth_rad), math.tan(elevation_rad)))


def _towards(azimuth_rad: float, elevation_rad: float) -> Reference:
    return from_rotvec(turn_between(X_AXIS, _direction(azimuth_rad, elevation_rad))), ZERO, ZERO
