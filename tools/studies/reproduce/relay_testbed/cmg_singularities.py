"""Singularities of three CMGs in a pyramid.

The paper chooses a skew of 90 degrees, for which no state within one rotor's momentum h is singular. The
radii are those that `check` reports for the built-in platform at each skew.
"""

import numpy as np

from airbearing.drivers.devices._cmg_array import CmgArray
from airbearing.drivers.devices.cmg import Cmg
from airbearing.tools.check.kinds.cmg import singularity_free_radius_nms
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.reproduce import Curve, Plot, Result, below, holds, near

_RADII = {90: 1.0, 80: 0.653, 70: 0.316, 60: 0.0, 54.74: 0.155}
_SKEWS_DEG = sorted({*_RADII, *range(10, 90, 10), 45, 65, 75, 85})


def _array(skew_deg: float) -> CmgArray:
    rig = load_scenario("cmg-singular-slew", {"rig.cmg.0.pyramid.skew_deg": skew_deg}).rig
    return CmgArray(rig.of(Cmg))


def run() -> Result:
    array = _array(90)
    rotor_nms = array.rotor_nms
    radii = {skew: singularity_free_radius_nms(_array(skew)) / rotor_nms for skew in _SKEWS_DEG}
    angles = np.random.default_rng(1).uniform(-np.pi, np.pi, (100, 3))
    closed_form = np.sin(angles[:, 1]) * np.sin(angles[:, 0] + angles[:, 2])
    mismatch = np.abs(np.linalg.det(array.jacobian_nms(angles) / rotor_nms) - closed_form).max()
    park_error_deg = np.abs(np.degrees(array.park_angles_rad()) - (30, -90, 30)).max()
    rows = [
        near(
            f"Singularity-free radius at {skew:g}° of skew, h",
            radii[skew],
            radius,
            abs=0.005,
            stated=1.0 if skew == 90 else "",
        )
        for skew, radius in _RADII.items()
    ]
    rows += [
        holds("That radius is largest at 90°", max(radii, key=radii.__getitem__) == 90, stated="yes"),
        near("Envelope along z, h", array.envelope_nms(np.eye(3))[2] / rotor_nms, 3.0, abs=1e-9, stated=3.0),
        below("det A / h³ against sin δ₂ sin(δ₁ + δ₃), worst of 100 states", mismatch, 1e-12),
        below("Park angles against the zero-momentum state (30, −90, 30), deg", park_error_deg, 1e-3),
    ]
    curves = [
        Curve("ours", list(radii), list(radii.values())),
        Curve("expected", list(_RADII), list(_RADII.values()), "points"),
    ]
    return Result(rows, [Plot("Singularity-free radius", "skew, deg", "radius, h", curves)])
