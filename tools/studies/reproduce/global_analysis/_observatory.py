"""The observatory with ideal sensors and no stored momentum, under continuous control or the flight cycle."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.spatial.transform import Rotation

from airbearing.core.rotation import Quat, compose, unrotate
from airbearing.core.vector import ZERO, Array, Vec
from airbearing.drivers.devices.gimballed_tracker import GimballedTracker, gimbal_angles
from airbearing.tools.library.index import built_ins
from airbearing.tools.run.scenario import Scenario, load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, below, near
from airbearing.tools.studies.reproduce._continuous import BareLaw, Body, fly
from airbearing.tools.studies.reproduce.rows import Notes

SCENARIO = built_ins("scenario")["eigenaxis"]
UNIT_S = 1000.0
"""Examples 4 to 7 have no units. With this unit of time, gains near 1 are within the observatory's means."""


@dataclass(frozen=True)
class Motion:
    t_s: Array
    attitude: Rotation
    rate_rad_s: Array
    torque_nm: Array

    @property
    def error_rad(self) -> Array:
        return np.asarray(self.attitude.magnitude())


def set_up(law: str, gains: dict[str, Any], start_rad: Array, duration_s: float, **rig: Any) -> Scenario:
    """From rest at a rotation vector, towards the identity. `rig` replaces keys of the rig."""
    changes = {
        "rig.gimballed_tracker.noise_rad": 0.0,
        "rig.gyro": [{}],
        "rig.attitude_sensor": [{}],
        "duration_s": duration_s,
        "truth": {"quat": Rotation.from_rotvec(start_rad).as_quat().tolist()},
        "control": {"estimator": "none", "law": law, "gains": gains},
    }
    return load_scenario(SCENARIO, changes | {f"rig.{key}": value for key, value in rig.items()})


def normalised_set_up(law: str, k1: float, start_rad: Array, **gains: Any) -> Scenario:
    """With k2 = 1, for 40 units of time, and 100 ticks to a unit."""
    gains |= {"k1": k1 / UNIT_S**2, "k2": 1 / UNIT_S}
    return set_up(law, gains, start_rad, 40 * UNIT_S, rate_hz=100 / UNIT_S)


def sampled(scenario: Scenario) -> Motion:
    run = simulate(scenario, keep=["truth", "state"])
    truth, torque_nm = run["truth"], run["state"]["torque_nm"]
    rows = slice(len(torque_nm))
    return Motion(
        truth["t_s"][rows], Rotation.from_quat(truth["quat"][rows]), truth["rate_rad_s"][rows], torque_nm
    )


class _LawWithTrackers(BareLaw):
    """Also sees the gimbal angles of the attitude that it is given."""

    def torque_nm(self, q: Any, *motion: Any, **more: Any) -> Array:
        context, kind = self.context, GimballedTracker.KIND
        context.watches[kind]["usable"] = context.readings[kind]["valid"] = True
        for tracker, reading in zip(context.rig.of(GimballedTracker), context.readings[kind], strict=True):
            star = unrotate(compose(Quat(*q), Quat(*tracker.mount_quat)), Vec(*tracker.star_lab))
            reading["inner_rad"], reading["outer_rad"] = gimbal_angles(star)
        return super().torque_nm(q, *motion, **more)


def continuous(scenario: Scenario) -> Motion:
    t_s = np.linspace(0, scenario.duration_s, 3001, dtype=np.float64)
    body = Body(scenario.rig.inertia_less_wheels_kg_m2, scenario.truth["quat"], stored_nms=ZERO)
    flown = fly(_LawWithTrackers(scenario), body, t_s)
    return Motion(t_s, flown.attitude, flown.rate_rad_s, flown.torque_nm)


def clipped_integral(gap: Array, clip: float) -> Array:
    """The sum over the last axis of the integrals of clip(q, ±clip) from 0 to each element."""
    linear = np.minimum(np.abs(gap), clip)
    return np.asarray(np.sum(linear * (np.abs(gap) - linear / 2), axis=-1))


@dataclass(frozen=True)
class Case:
    """One run of examples 4 to 7, in normalised units."""

    name: str
    scenario: Scenario
    error_function: Callable[[Rotation], Any] | None
    """The paper's m, if the law is its gradient."""
    error_rad: Callable[[Rotation], Any] = Rotation.magnitude
    trapped: str = ""
    """Why it ends at half a turn, if it does."""


def compare(cases: Iterable[Case]) -> Result:
    rows, curves = [], []
    for case in cases:
        motions = continuous(case.scenario), sampled(case.scenario)
        ours_deg, ticked_deg = (np.degrees(case.error_rad(motion.attitude)) for motion in motions)
        notes: Notes = {
            "stated": 0.0,
            "sampled": ticked_deg[-1],
            "partly": bool(case.trapped),
            "remark": case.trapped,
        }
        rows.append(
            near(
                f"{case.name}: final error, deg", ours_deg[-1], 180 if case.trapped else 0, abs=0.01, **notes
            )
        )
        if case.error_function:
            ours, ticked = (_imbalance(motion, case.error_function) for motion in motions)
            rows.append(below(f"{case.name}: energy imbalance", ours, 1e-4, stated=0.0, sampled=ticked))
        curves.append(Curve(case.name, motions[0].t_s / UNIT_S, ours_deg))
    return Result(rows, [Plot("Errors under continuous control", "normalised time", "error, deg", curves)])


def _imbalance(motion: Motion, error_function: Callable[[Rotation], Any]) -> float:
    """How far V + ∫|ω|² dt is from constant, as a share of V(0), for V = m + ½|ω|²."""
    squared = np.sum((motion.rate_rad_s * UNIT_S) ** 2, axis=1)
    level = error_function(motion.attitude) + squared / 2
    return float(np.ptp(level + cumulative_simpson(squared, x=motion.t_s / UNIT_S, initial=0)) / level[0])
