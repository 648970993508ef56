import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from tests.support import ARM, angle_rad, answers, at, faults, fly, rig_document, wheels

MODES = {
    "hold": {},
    "detumble": {},
    "point": {"yaw_deg": 30, "roll_deg": 5},
    "slew": {"yaw_deg": -40},
    "spin": {"rate_deg_s": 5},
}


@pytest.mark.parametrize(
    ("motors", "limits", "binding"),
    [
        ({}, {"rate_deg_s": 5}, "rate"),
        ({"max_torque_nm": 0.02}, {}, "torque"),
        ({"max_speed_rpm": 700}, {}, "speed"),
    ],
)
def test_a_slew_stays_within_each_limit_and_uses_it(motors, limits, binding):
    rig = rig_document(wheel=wheels(**motors), limits=limits)
    command = [ARM, at(1, "slew", yaw_deg=140, pitch_deg=30)]
    result = fly(rig, duration_s=90, truth={"wheel_speed_rpm": [100, 50, 0, 100]}, command=command)
    used = {
        "rate": np.degrees(result["error"]["rate_rad_s"].max()) / 5,
        "torque": np.abs(result["wheel_command"]["torque_nm"]).max() / 0.02,
        "speed": np.abs(result["truth"]["wheel_speed_rad_s"]).max() * 30 / np.pi / 700,
    }
    assert 0.5 < used[binding] < 0.95 and not result["state"]["saturated"].any()
    assert (
        np.degrees(result["error"]["attitude_rad"].max()) < 0.02 and answers(result, "slew")[-1][0] == "done"
    )


def test_the_references_rate_and_acceleration_are_its_derivatives():
    command = [
        ARM,
        at(0, "slew", yaw_deg=100, roll_deg=40),
        at(15, "spin", rate_deg_s=-8, axis_lab=[1, 0, 1]),
    ]
    state = fly(duration_s=20, truth={"rate_deg_s": [3, -4, 2]}, command=command)["state"]
    reference, rate, acceleration = (
        Rotation.from_quat(state["reference_quat"]),
        state["reference_rate_rad_s"],
        state["reference_acceleration_rad_s2"],
    )
    assert (reference[:-1].inv() * reference[1:]).as_rotvec() / 0.01 == pytest.approx(
        (rate[1:] + rate[:-1]) / 2, abs=1e-5
    )
    assert np.diff(rate, axis=0) / 0.01 == pytest.approx((acceleration[1:] + acceleration[:-1]) / 2, abs=3e-3)
    assert np.degrees(reference[-1].apply(rate[-1])) == pytest.approx(-8 * np.array([1, 0, 1]) / np.sqrt(2))


@pytest.mark.parametrize(("first", "second"), list(itertools.product(MODES, repeat=2)))
def test_every_pair_of_modes_gives_a_valid_reference(first, second):
    command = [ARM, at(0, first, **MODES[first]), at(2, second, **MODES[second])]
    result = fly(duration_s=20, truth={"rate_deg_s": [1, 2, -3]}, command=command)
    state = result["state"]
    assert (
        result.summary["passed"]
        and result.summary["final_error_deg"] < 0.01
        and answers(result, second)[-1][0] == "done"
    )
    assert second == "point" or angle_rad(state["reference_quat"][200], state["quat"][200]) < 0.02


def test_arming_again_holds_where_the_platform_is_now():
    command = [ARM, at(0, "slew", yaw_deg=90), at(3, "disarm"), at(6, "arm")]
    state = fly(duration_s=7, command=command)["state"]
    assert state["error_rad"][599] > 0.1 and state["error_rad"][600] < 1e-12


def test_guidance_is_refused_unless_armed():
    result = fly(duration_s=1, command=[at(0, "slew", yaw_deg=10)])
    assert (
        answers(result, "slew") == [("rejected", "the platform is not armed")]
        and not result.summary["passed"]
    )


def test_what_the_rig_cannot_do_is_refused_with_the_reason():
    rig = rig_document({"tilt_stop_deg": 20})
    with pytest.raises(
        InputError, match=r"command\.1: the target is tilted 25\.0 deg, past the limit of 18\.0"
    ):
        fly(rig, command=[ARM, at(0, "slew", roll_deg=25)])
    result = fly(
        rig, command=[ARM, at(0, "spin", rate_deg_s=2, axis_lab=[1, 0, 0]), at(1, "spin", rate_deg_s=500)]
    )
    reasons = [text for _, text in answers(result, "spin")]
    assert "tilted" in reasons[0] and "at most" in reasons[1] and not faults(result)
