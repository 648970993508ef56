"""Dual line of sight: equations 6 to 11, and the exact solution.

The paper calls δ the correction, but it has the error's sign, so −δ is applied. Repeating that step must lead
to the exact solution. The paper gives no numbers; the cases are ours.
"""

import math

import numpy as np

from airbearing.core.rotation import Quat, angle_of, relative, rotate, to_rotvec, turned
from airbearing.core.tables import NO_ROTATION
from airbearing.core.vector import Vec, norm
from airbearing.flight.optics.dual_los import (
    Ends,
    Form,
    Pose,
    about_z,
    aim,
    exact_pose,
    linear_errors,
    linear_step,
    transmitter_step,
)
from airbearing.tools.studies.reproduce import Curve, Plot, Result, Row, below, holds, near

_START = Pose(Quat(*NO_ROTATION), 0.0)
_MAX_TILT_RAD = math.radians(16)


def _toward(azimuth_deg: float, elevation_deg: float) -> Vec:
    elevation_rad = math.radians(elevation_deg)
    return about_z(Vec(math.cos(elevation_rad), 0.0, math.sin(elevation_rad)), math.radians(azimuth_deg))


_BORESIGHTS, _WANTED = Ends(_toward(90, 0), _toward(50, 0)), Ends(_toward(95, 3), _toward(40, -4))


def _misses_deg(pose: Pose, wanted: Ends) -> list[float]:
    boresights = _BORESIGHTS.transmitter, about_z(_BORESIGHTS.receiver, pose.deck_rad)
    chords = (norm(rotate(pose.quat, own) - end) for own, end in zip(boresights, wanted, strict=True))
    return [math.degrees(2 * math.asin(chord / 2)) for chord in chords]


def run() -> Result:
    turn, deck = linear_errors(
        Vec(0.3, 1, 0.2), Vec(-0.4, 1, -0.1), Vec(0.01, 0, -0.02), Vec(0.005, 0, 0.015)
    )
    cases = zip(("δφ", "δθ", "δψ", "δp"), (*turn, deck), (0.005, -0.05, 0.01, -0.01), strict=True)
    rows = [near(f"Equation 11: {name}, rad", ours, expected, abs=1e-6) for name, ours, expected in cases]

    exact, _ = exact_pose(_BORESIGHTS, _WANTED, 0.0)
    rows.append(near("Exact solution: deck angle, deg", math.degrees(exact.deck_rad), -15.4069, abs=1e-3))
    for axis, ours, expected in zip("xyz", to_rotvec(exact.quat), (2.6913, 7.0746, 5.1747), strict=True):
        rows.append(near(f"Exact solution: turn about {axis}, deg", math.degrees(ours), expected, abs=1e-3))
    rows += _repeated(exact)

    q = _START.quat
    for _ in range(3):
        q = transmitter_step(q, _BORESIGHTS.transmitter, _WANTED.transmitter)
    miss_deg = _misses_deg(Pose(q, 0.0), _WANTED)[0]
    rows.append(below("Equation 8, three steps: transmitter's error, deg", miss_deg, 1e-6))
    least_deg = _misses_deg(_START, _WANTED)[0]
    rows.append(near("Equation 8 takes the least turn, deg", math.degrees(angle_of(q)), least_deg, rel=1e-3))
    singular_rows, plot = _through_singular()
    return Result(rows + singular_rows, [plot])


def _repeated(exact: Pose) -> list[Row]:
    rows, pose = [], _START
    for step, expected_deg in enumerate((2.24, 0.102, 0.00016), 1):
        pose = linear_step(pose, _BORESIGHTS, _WANTED, 0.0)
        worst_deg = max(_misses_deg(pose, _WANTED))
        rows.append(near(f"Worst error after step {step} of −δ, deg", worst_deg, expected_deg, rel=0.1))
    apart_deg = math.degrees(angle_of(relative(pose.quat, exact.quat)))
    rows.append(below("Attitude then, from the exact solution, deg", apart_deg, 1e-3))
    step_taken = linear_step(_START, _BORESIGHTS, _WANTED, 0.0)
    as_printed = Pose(turned(_START.quat, -to_rotvec(step_taken.quat)), -step_taken.deck_rad)
    helps = max(_misses_deg(as_printed, _WANTED)) < max(_misses_deg(_START, _WANTED))
    remark = "δ has the sign of the error, so the correction is −δ."
    return [
        *rows,
        holds("Applying +δ lessens the error", helps, False, stated="yes", partly=True, remark=remark),
    ]


def _through_singular() -> tuple[list[Row], Plot]:
    """The source passes 2 degrees above the target, where the matrix of equation 11 has no inverse."""
    apart_deg, pose, history = np.linspace(-30, 30, 601), _START, []
    for offset_deg in apart_deg.tolist():
        wanted = Ends(_toward(90, 0), _toward(90 + offset_deg, 2))
        pose, _ = aim(Form.EXACT, pose, _BORESIGHTS, wanted, _MAX_TILT_RAD)
        history.append((math.degrees(to_rotvec(pose.quat).y), *_misses_deg(pose, wanted)))
    roll_deg, transmitter_deg, receiver_deg = np.array(history).T
    rows = [
        below("Through the singular geometry: transmitter's error, deg", transmitter_deg.max(), 1e-6),
        below("The same: largest roll, deg", np.abs(roll_deg).max(), math.degrees(_MAX_TILT_RAD)),
        below("The same: largest step of the roll, deg", np.abs(np.diff(roll_deg)).max(), 0.3),
    ]
    curves = [Curve("roll", apart_deg, roll_deg), Curve("receiver's error", apart_deg, receiver_deg)]
    return rows, Plot("A source that passes 2 deg above the target", "azimuths apart, deg", "deg", curves)
