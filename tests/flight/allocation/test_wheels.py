import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support import ARM, PYRAMID, at, cycle_of, faults, fly, rig_document, wheels

AXES = np.array(PYRAMID) / np.sqrt(3)
LIMIT_RAD_S = 6000 * np.pi / 30


def allocated(torque_nm, speeds_rad_s=(0, 0, 0, 0), axes=PYRAMID):
    context = cycle_of(rig_document(wheel=wheels(axes)), {"estimator": "none"}).context
    context.watches["wheel"]["usable"], context.readings["wheel"]["speed_rad_s"] = True, speeds_rad_s
    context.state["torque_nm"] = torque_nm
    context.active.allocation.allocate()
    return context.bus.commands["wheel"]["torque_nm"], context.state


def test_within_limits_it_is_the_least_norm_solution():
    motors_nm, state = allocated([0.1, -0.2, 0.05])
    assert motors_nm == pytest.approx(-np.linalg.pinv(AXES.T) @ [0.1, -0.2, 0.05]) and not state["saturated"]


@pytest.mark.parametrize("seed", range(8))
def test_saturation_keeps_the_direction_and_uses_nearly_all_there_is(seed):
    random = np.random.default_rng(seed)
    axes, wanted = random.normal(size=(4 + seed % 3, 3)), 20 * random.normal(size=3)
    motors_nm, state = allocated(wanted, 0, axes.tolist())
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    bounds = [(0, None)] + [(-0.5, 0.5)] * len(axes)
    best = linprog([-1] + [0] * len(axes), A_eq=np.c_[wanted, axes.T], b_eq=np.zeros(3), bounds=bounds).x[0]
    share = -(motors_nm @ axes) / wanted
    assert share == pytest.approx(share[0]) and 0.8 * best < share[0] <= best + 1e-12
    assert state["saturated"] and state["delivered_torque_nm"] == pytest.approx(share[0] * wanted)
    assert np.abs(motors_nm).max() == pytest.approx(0.5)


def test_the_others_stand_in_for_a_wheel_at_its_speed_limit():
    motors_nm, state = allocated(-0.1 * AXES[0], [LIMIT_RAD_S, 0, 0, 0])
    assert motors_nm[0] <= 0 and motors_nm @ AXES == pytest.approx(0.1 * AXES[0]) and not state["saturated"]


def test_null_motion_sheds_speed_without_turning_the_body():
    result = fly(duration_s=30, truth={"wheel_speed_rad_s": [600, -600, 600, -600]}, command=[ARM])
    assert np.abs(result["truth"]["wheel_speed_rad_s"][-1]).max() < 0.51 * LIMIT_RAD_S
    assert result["error"]["attitude_rad"].max() < 1e-9


def test_null_motion_holds_a_chosen_bias():
    result = fly(duration_s=40, control={"wheels": {"bias_speed_rpm": [900, -900, 900, -900]}}, command=[ARM])
    assert result["truth"]["wheel_speed_rad_s"][-1] * 30 / np.pi == pytest.approx(
        [900, -900, 900, -900], abs=1
    )


@pytest.mark.parametrize("control", ["torque", "speed"])
def test_the_speed_limit_is_kept_by_allocation_and_is_no_fault(control):
    rig = rig_document(wheel=wheels(max_speed_rpm=600, lag_ms=20, control=control))
    result = fly(rig, duration_s=20, truth={"external_torque_nm": [0, 0, 0.05]}, command=[ARM, at(0, "hold")])
    assert np.abs(result["truth"]["wheel_speed_rad_s"]).max() == pytest.approx(LIMIT_RAD_S / 10, rel=0.01)
    assert result["state"]["saturated"][-2] and not faults(result)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("speed_rpm", "too_fast"), [(6400, True), (6200, False)])
def test_overspeed_is_a_fault_beyond_the_limit(sign, speed_rpm, too_fast):
    result = fly(duration_s=1, truth={"wheel_speed_rpm": [sign * speed_rpm, 0, 0, 0]}, command=[ARM])
    assert faults(result) == [("wheel_overspeed", "brake")] * too_fast
