"""Example 7: feedback from the gimbal angles of star trackers.

Each run starts at rest 0.4 rad off, with k1 = k2 = 1 and the angles clipped at 0.1 rad. The error function is
worked out from the paper's own lines of sight, so the energy imbalance also checks the trackers' mountings
and kinematics.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.vector import Array
from airbearing.drivers.devices.gimballed_tracker import GimballedTracker
from airbearing.tools.studies.reproduce import Result
from airbearing.tools.studies.reproduce.global_analysis._observatory import (
    Case,
    clipped_integral,
    compare,
    normalised_set_up,
)

_START_RAD = 0.4 * np.array([2.0, -1.0, 2.0]) / 3
_CLIP_RAD = 0.1


def run() -> Result:
    return compare(
        [
            _case("Eq. 34, inner gimbals of three", "inner", (0, 1, 2)),
            _case("Eq. 35, trackers 1 and 3", "both", (0, 2)),
            _case("Eq. 35 without tangents", "oao", (0, 2)),
        ]
    )


def _case(name: str, form: str, used: tuple[int, ...]) -> Case:
    scenario = normalised_set_up("gimbal_angles", 1, _START_RAD, saturation_rad=_CLIP_RAD, form=form)
    stars = [tracker.star_lab for tracker in scenario.rig.of(GimballedTracker)]
    tables = scenario.rig.document()[GimballedTracker.KIND]

    def angles(turn: Rotation) -> Array:
        (x1, y1, z1), (x2, y2, z2), (x3, y3, z3) = (turn.inv().apply(star).T for star in stars)
        inner = np.arcsin([-y1, -z2, y3])[list(used)]
        outer = np.arctan2([-z1, -x2, -x3], [x1, y2, z3])[list(used)]
        return np.asarray((inner if form == "inner" else np.concatenate([inner, outer])).T)

    def error_function(turn: Rotation) -> Array:
        return clipped_integral(angles(turn) - angles(Rotation.identity()), _CLIP_RAD) / _CLIP_RAD

    scenario = scenario.changed({"rig.gimballed_tracker": [tables[index] for index in used]})
    return Case(name, scenario, None if form == "oao" else error_function)
