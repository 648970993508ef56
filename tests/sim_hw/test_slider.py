import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import ARM, INERTIA, at, fly, rig_document

SLIDER = {"axis": [1, 0, 0], "origin_m": [0, 0.3, -0.1], "mass_kg": 2, "travel_m": 0.2, "max_speed_m_s": 0.05}
DRIFTING = {"estimator": "none", "law": "none", "actuators": "none"}


def test_with_a_mass_on_the_move_the_total_momentum_is_conserved():
    rig = rig_document(wheel=[], slider=[SLIDER], lab={"gravity_m_s2": 0})
    commands = [ARM, at(1, "slide", position_m=[0.2])]
    result = fly(
        rig, control=DRIFTING, command=commands, truth={"rate_rad_s": [0.05, -0.03, 0.1]}, duration_s=7
    )
    truth, mass_kg, origin_m = result["truth"], SLIDER["mass_kg"], np.array(SLIDER["origin_m"])
    place_m, rate = origin_m + np.outer(result["slider"]["position_m"], SLIDER["axis"]), truth["rate_rad_s"]
    velocity_m_s = np.cross(rate, place_m) + np.diff(place_m, axis=0, prepend=place_m[:1]) / 0.01
    rest_nms = rate @ INERTIA - mass_kg * np.cross(origin_m, np.cross(rate, origin_m))
    total_nms = Rotation.from_quat(truth["quat"]).apply(rest_nms + mass_kg * np.cross(place_m, velocity_m_s))
    # The slider alone carries 0.03 N m s.
    assert np.ptp(total_nms, axis=0).max() < 1e-4
    assert truth["cg_offset_m"][-1] == pytest.approx([0.2 * 2 / 50, 0, 0])


def test_a_seated_platform_stands_still_while_the_earth_turns():
    rig = rig_document({"turbine_torque_nm": 0.01}, lab={"latitude_deg": 40})
    result = fly(rig, truth={"pedestal": {"seated": True}, "cg_offset_m": [1e-3, 0, 0]})
    assert np.abs(result["truth"]["rate_rad_s"]).max() < 1e-10
    assert np.linalg.norm(result["gyro"]["rate_rad_s"][-1]) == pytest.approx(7.292e-5, rel=1e-3)
