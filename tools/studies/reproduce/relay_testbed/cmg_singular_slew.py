"""A 10 degree slew through the singular surface.

Every figure comes from the flight cycle at 100 Hz, on the built-in platform with ideal sensors and CMGs. The
paper gives no inertia or gains: we take J = diag(2000, 2200, 2500) kg m² and critical damping at
0.5 rad/s.
"""

import math
from dataclasses import dataclass

import numpy as np

from airbearing.core.vector import Array
from airbearing.drivers.devices._cmg_array import CmgArray
from airbearing.drivers.devices.cmg import Cmg
from airbearing.flight.guidance.cmg_slew import CmgSlew
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import fly_in_memory
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, above, below, near

_ROTOR_NMS, _SPEED_RAD_S = 22.5, 2500 * math.tau / 60
_INERTIA_KG_M2 = np.diag([2000.0, 2200.0, 2500.0])
_PRODUCTS_KG_M2 = np.array([[0, 20, -20], [20, 0, 20], [-20, 20, 0]])
_NO_FEEDBACK = {"kp": 0, "kd": 1e-9, "ki": 0}
_IDEAL = {
    "duration_s": 30,
    "require": {},
    "control.estimator": "none",
    "rig.body": {"inertia_kg_m2": _INERTIA_KG_M2.tolist(), "mass_kg": 800},
    "rig.lab": {},
    **{f"rig.{sensor}": [] for sensor in ("gyro", "inclinometer", "infrared")},
    "rig.cmg": {
        "pyramid": {"units": 3, "skew_deg": 90},
        "inertia_kg_m2": _ROTOR_NMS / _SPEED_RAD_S,
        "transverse_inertia_kg_m2": 0,
        "nominal_speed_rad_s": _SPEED_RAD_S,
        "max_speed_rpm": 3000,
        "max_torque_nm": 0.6,
        "max_gimbal_rate_rad_s": 12 / _ROTOR_NMS,
    },
}


@dataclass(frozen=True)
class _Flight:
    ramp_s: float
    total_s: float
    t_s: Array
    error_deg: Array
    yaw_deg: Array
    momentum: Array
    """In rotors."""
    determinant: Array
    blanked_s: float


def _fly(inertia_kg_m2: Array = _INERTIA_KG_M2, feedback: bool = True, **slew: object) -> _Flight:
    commands = [{"at_s": 0, "name": "arm"}, {"at_s": 0, "name": "cmg_slew", "angle_deg": 10, **slew}]
    changes = _IDEAL | {"truth.inertia_kg_m2": inertia_kg_m2.tolist(), "command": commands}
    scenario = load_scenario(
        "cmg-singular-slew", changes | ({} if feedback else {"control.gains": _NO_FEEDBACK})
    )
    assembly = Assembly(Plan(scenario))
    run = fly_in_memory(assembly, ("error", "truth", "truth/cmg", "cmgs"))
    plan, array = assembly.cycle.context.component(CmgSlew).plan, CmgArray(scenario.rig.of(Cmg))
    count = len(run["error"]["t_s"])
    angles_rad, quat = run["truth/cmg"]["gimbal_angle_rad"][:count], run["truth"]["quat"][:count]
    return _Flight(
        ramp_s=plan["ramp_s"],
        total_s=plan["total_s"],
        t_s=run["error"]["t_s"],
        error_deg=np.degrees(run["error"]["attitude_rad"]),
        yaw_deg=np.degrees(2 * np.arctan2(quat[:, 2], quat[:, 3])),
        momentum=np.linalg.norm(array.momenta_nms(angles_rad).sum(axis=1), axis=1) / _ROTOR_NMS,
        determinant=np.linalg.det(array.jacobian_nms(angles_rad) / _ROTOR_NMS),
        blanked_s=run["cmgs"]["blanked"].sum() / scenario.rig.rate_hz,
    )


def _timing_rows(quick: _Flight) -> list[Row]:
    touching, inside = _fly(peak=1.0), _fly(peak=0.9)
    crossings = int(np.diff(quick.determinant > 0).sum())
    return [
        near("Ramp, s", quick.ramp_s, 3.927, abs=0.001),
        near("Coast, s", quick.total_s - 2 * quick.ramp_s, 5.769, abs=0.001),
        near("Whole slew, s", quick.total_s, 13.623, abs=0.001),
        near("Peak momentum, h", quick.momentum.max(), 2.0, abs=0.005, stated=2.0),
        near("Crossings of the singular surface", crossings, 2, stated=2.0),
        near("Time blanked, s", quick.blanked_s, 1.51, abs=0.05),
        near("Whole slew peaking at 1 h, s", touching.total_s, 21.402, abs=0.001),
        near("Whole slew peaking at 0.9 h, s", inside.total_s, 23.365, abs=0.001),
        near(
            "Time saved against 1 h, %",
            100 * (1 - quick.total_s / touching.total_s),
            36,
            abs=1,
            stated="much faster",
        ),
    ]


def _mismatch_rows(scale: float, flight: _Flight, expected: tuple[float, float, float, float]) -> list[Row]:
    open_loop, name = _fly(scale * _INERTIA_KG_M2, feedback=False), f"True inertia {scale:g} J"
    settled_s = flight.t_s[flight.error_deg > 0.01][-1]
    return [
        near(f"{name}, no feedback: overshoot, deg", open_loop.yaw_deg[-1] - 10, expected[0], abs=0.002),
        near(
            f"{name}: error at the plan's end, deg",
            float(np.interp(13.623, flight.t_s, flight.error_deg)),
            expected[1],
            rel=0.05,
        ),
        near(f"{name}: within 0.01° from, s", settled_s, expected[2], rel=0.05),
        near(f"{name}: peak momentum, h", flight.momentum.max(), expected[3], rel=0.05),
        below(f"{name}: error at 30 s, deg", flight.error_deg[-1], 0.001),
    ]


def run() -> Result:
    quick, heavy, light = _fly(), _fly(1.1 * _INERTIA_KG_M2), _fly(0.9 * _INERTIA_KG_M2)
    lopsided_kg_m2 = 1.1 * _INERTIA_KG_M2 + _PRODUCTS_KG_M2
    blanked, unblanked = _fly(lopsided_kg_m2), _fly(lopsided_kg_m2, blank_below=0)
    rows = [
        *_timing_rows(quick),
        *_mismatch_rows(1.1, heavy, (-0.909, 0.091, 21.7, 2.23)),
        *_mismatch_rows(0.9, light, (1.111, 0.087, 21.5, 1.83)),
        near("With products of inertia: worst error, deg", blanked.error_deg.max(), 0.096, rel=0.1),
        above("The same without blanking, deg", unblanked.error_deg.max(), 1.0),
    ]
    path = [
        Curve("momentum, h", quick.t_s, quick.momentum),
        Curve("det A / h³", quick.t_s, quick.determinant),
    ]
    flights = {"1.1 J": heavy, "0.9 J": light, "with products": blanked, "the same, not blanked": unblanked}
    errors = [
        Curve(name, flight.t_s[1:], flight.error_deg[1:].clip(1e-5)) for name, flight in flights.items()
    ]
    return Result(
        rows,
        [
            Plot("Through the singular surface and back", "time, s", "", path),
            Plot("Tracking with a wrong inertia", "time, s", "error, deg", errors, log_y=True),
        ],
    )
