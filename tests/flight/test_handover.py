"""Changes of gain, law and actuators while a steady load is held."""

import numpy as np
import pytest

from airbearing import simulate
from tests.support import ARM, at, faults, fly

LOAD_NM = [0.01, -0.02, 0.015]
OWN_PID = """
import numpy as np
from airbearing import Law
class Mine(Law):
    def reset(self, state):
        self.integral = np.zeros(3)
    def torque(self, state):
        error = 2 * state.error_quat[:3]
        self.integral += 3 * error * state.dt_s
        return -12 * error - 12 * state.rate_error_rad_s - self.integral
"""


def errors_rad(control, *commands, **more):
    """The largest error on taking up the load; that just before the commands at 40 s; the largest after."""
    truth = {"external_torque_nm": LOAD_NM}
    result = fly(duration_s=60, control=control, truth=truth, command=[ARM, *commands], **more)
    error_rad = result["state"]["error_rad"]
    assert result.summary["passed"] and not faults(result)
    return error_rad[:4000].max(), error_rad[3999], error_rad[4000:].max()


def test_the_trial_of_switching_ki_on(shared):
    assert simulate(shared / "trials/safety/ki-switched-on").summary["passed"]


@pytest.mark.parametrize("law", ["mrp_steering", "pid"])
@pytest.mark.parametrize("first", [0, 0.01, [3, 0, 0.01]])
def test_raising_ki_only_closes_the_error(law, first):
    _, before, after = errors_rad({"law": law, "gains": {"ki": first}}, at(40, "gains", gains={"ki": 5}))
    assert after < 1.01 * before


@pytest.mark.parametrize(
    ("law", "gains"),
    [
        ("mrp_steering", {"ki": 60}),
        ("mrp_steering", {"ki": 1}),
        ("mrp_steering", {"p": 4}),
        ("mrp_steering", {"k1": 1}),
        ("pid", {"ki": 0}),
        ("pid", {"kd": 20}),
    ],
)
def test_no_gain_disturbs_a_settled_hold(law, gains):
    first, _, after = errors_rad({"law": law}, at(40, "gains", gains=gains))
    assert after < 0.01 * first


@pytest.mark.parametrize(
    ("old", "new"),
    [("pid", "mrp_steering"), ("mrp_steering", "pid"), ("pid", "pid"), ("law.py:Mine", "pid")],
)
def test_the_next_law_takes_over_the_load(tmp_path, old, new):
    (tmp_path / "law.py").write_text(OWN_PID)
    first, _, after = errors_rad({"law": old}, at(40, "law", law=new), folder=tmp_path)
    assert after < 0.01 * first


def test_a_law_with_no_integrator_is_left_to_itself_slowly():
    truth, command = {"external_torque_nm": LOAD_NM}, [ARM, at(20, "law", law="eigenaxis")]
    alone = fly(duration_s=30, truth=truth, control={"law": "eigenaxis"}, command=[ARM])["state"]["error_rad"]
    error_rad = fly(duration_s=100, truth=truth, command=command)["state"]["error_rad"]
    left_rad = np.median(alone[-1000:])  # The watch for a held platform stirs it now and then.
    assert error_rad[2200] < 0.25 * left_rad
    assert np.median(error_rad[-1000:]) == pytest.approx(left_rad, rel=0.05)


def test_nothing_is_carried_to_the_law_none():
    command = [ARM, at(10, "law", law="none"), at(10.5, "law", law="pid")]
    torque_nm = fly(duration_s=11, truth={"external_torque_nm": LOAD_NM}, command=command)["state"][
        "torque_nm"
    ]
    assert torque_nm[999] == pytest.approx(-np.array(LOAD_NM), rel=0.02) and not torque_nm[1000:1050].any()


def test_a_noisy_gyro_is_not_taken_for_a_load():
    command = [ARM, at(30, "law", law="pid")]
    changes = {"rig": "cmg-platform", "duration_s": 45, "truth": {}, "require": {}, "command": command}
    error_rad = simulate("slew", changes)["error"]["attitude_rad"]
    before, after = np.array_split(error_rad, 3)[1:]
    assert after.max() < 2 * before.max()
