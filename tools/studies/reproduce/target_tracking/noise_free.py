"""Perfect measurements, without and with the gravity gradient.

The observer runs in the flight cycle at 2 Hz. The chaser is then flown twice: under continuous control with
torque from outside, which the expected values assume, and by the flight cycle on its wheels. The paper gives
no gains, so its figures are ceilings. Its gravity-gradient case also has drag, and so is harder than ours.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.channels import Columns
from airbearing.core.vector import Array
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, near
from airbearing.tools.studies.reproduce._continuous import BareLaw, Body, fly, through
from airbearing.tools.studies.reproduce.target_tracking._hubble import ORBIT, set_up

_CONTROL_FROM_S = 5000.0
_UNITS = ("deg", "deg/s")
_CHECKPOINTS = {
    ("observer", 1000): (42.04, 0.0962),
    ("observer", 5000): (1.838, 0.00379),
    ("chaser", 5000): (39.63, 0.1440),
    ("chaser", 10_000): (0.0826, 7.82e-5),
}
_STATED, _STATED_IN_ORBIT, _ACCEPTED = (0.01, 1.6e-5), (0.02, 2.8e-5), (1e-4, 1e-6)


class _Errors(NamedTuple):
    t_s: Array
    values: Array
    """Rows of attitude error and rate error, in degrees."""

    def at(self, t_s: float) -> Array:
        return np.asarray(self.values[np.abs(self.t_s - t_s).argmin()])

    def met_from_s(self, limits: tuple[float, float]) -> float:
        return float(self.t_s[np.flatnonzero((self.values > limits).any(axis=1))[-1]])


class _Case:
    def __init__(self, changes: dict[str, Any]) -> None:
        scenario = set_up(0.0, changes)
        run = simulate(scenario, keep=["truth", "truth/target", "observer", "state"])
        self.target, estimate = run["truth/target"], run["observer"]
        t_s = estimate["t_s"][estimate["t_s"] >= _CONTROL_FROM_S]
        law, body = BareLaw(scenario), Body(scenario.rig.body.inertia_kg_m2)
        law.state["inertia_kg_m2"] = body.inertia_kg_m2
        reference = through(
            *(estimate[name] for name in ("t_s", "quat", "rate_rad_s", "acceleration_rad_s2"))
        )
        motion = fly(law, body, t_s, reference, tolerance=1e-9)
        self.errors = {
            "observer": self._from_target(estimate, same_axes=True),
            "chaser": self._from_target(
                {"t_s": t_s, "quat": motion.attitude.as_quat(), "rate_rad_s": motion.rate_rad_s}
            ),
            "sampled": self._from_target(run["truth"]),
        }
        self.peaks_nm = [
            np.linalg.norm(torque, axis=1).max() for torque in (motion.torque_nm, run["state"]["torque_nm"])
        ]

    def _from_target(self, body: Columns, same_axes: bool = False) -> _Errors:
        """The observer's rate is an estimate of the target's own components, so it is not turned."""
        t_s, own, target = np.intersect1d(body["t_s"], self.target["t_s"], return_indices=True)
        turn = Rotation.from_quat(self.target["quat"][target]).inv() * Rotation.from_quat(body["quat"][own])
        rate_rad_s = body["rate_rad_s"][own]
        gap_rad_s = (rate_rad_s if same_axes else turn.apply(rate_rad_s)) - self.target["rate_rad_s"][target]
        return _Errors(
            t_s, np.degrees(np.column_stack([turn.magnitude(), np.linalg.norm(gap_rad_s, axis=1)]))
        )

    def final_rows(self, name: str, stated: tuple[float, float]) -> list[Row]:
        ours, sampled, rows = self.errors["chaser"].values[-1], self.errors["sampled"].values[-1], []
        for at, unit in enumerate(_UNITS):
            quantity = f"{name}: final error, {unit}"
            rows.append(below(quantity, ours[at], _ACCEPTED[at], stated=stated[at], sampled=sampled[at]))
            rows.append(below(f"{quantity}, by the flight cycle", sampled[at], stated[at], stated=stated[at]))
        return rows


def run() -> Result:
    free, orbiting = _Case({}), _Case(ORBIT)
    momentum_nms = float(np.linalg.norm(free.target["momentum_lab_nms"][-1]))
    rows = [near("The target's momentum, N m s", momentum_nms, 229.597, abs=0.001)]
    for (who, t_s), expected in _CHECKPOINTS.items():
        for at, unit in enumerate(_UNITS):
            ours, sampled = free.errors[who].at(t_s)[at], free.errors["sampled"].at(t_s)[at]
            quantity = f"The {who}'s error at {t_s} s, {unit}"
            rows.append(
                near(quantity, ours, expected[at], rel=0.02, sampled=sampled if who == "chaser" else None)
            )
    ours_s, sampled_s = (free.errors[who].met_from_s(_STATED) for who in ("chaser", "sampled"))
    rows += [
        near("The paper's figures are met from, s", ours_s, 12_120, rel=0.02, sampled=sampled_s),
        near("Peak torque, N m", free.peaks_nm[0], 1.37, rel=0.02, sampled=free.peaks_nm[1]),
        *free.final_rows("Free tumble", _STATED),
        *orbiting.final_rows("Gravity gradient", _STATED_IN_ORBIT),
    ]
    labels = {"observer": "observer", "chaser": "chaser, continuous", "sampled": "chaser, flight cycle"}
    plots = [
        Plot(
            title,
            "time, s",
            "error, deg",
            [Curve(labels[who], e.t_s[1:], e.values[1:, 0]) for who, e in case.errors.items()],
            log_y=True,
        )
        for title, case in (("Free tumble", free), ("Gravity gradient", orbiting))
    ]
    return Result(rows, plots)
