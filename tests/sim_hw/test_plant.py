import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from airbearing.core.tables import Key
from airbearing.drivers.device import MotorMode
from airbearing.sim_hw.simulator import Simulator
from tests.support import ARM, INERTIA, PYRAMID, angle_rad, at, faults, fly, rig_document, rig_of, wheels

AXES = np.array(PYRAMID) / math.sqrt(3)


def drive(rig, truth, duration_s, command):
    """Truth and wheel readings at each tick, with `command(t_s)` as mode, torques and speeds."""
    simulator, rows = Simulator(rig_of(rig), truth, Key(), 0), []
    commands = simulator.bus.commands["wheel"]
    for tick in range(round(duration_s * 100) + 1):
        simulator.advance_to(tick * 10_000_000)
        simulator.show_truth()
        rows.append((simulator.world.truth.copy(), simulator.bus.readings["wheel"]["speed_rad_s"].copy()))
        commands["mode"], commands["torque_nm"], commands["speed_rad_s"] = command(tick / 100)
        simulator.feed()
    return np.array([row[0] for row in rows]), np.array([row[1] for row in rows])


def momentum_lab(truth, axes=AXES):
    body = truth["rate_rad_s"] @ np.array(INERTIA) + 0.004 * truth["wheel_speed_rad_s"] @ axes
    return Rotation.from_quat(np.array(truth["quat"])).apply(body)


def test_wheels_match_basilisk(shared):
    case = json.loads((shared / "reference/wheels_open_loop.json").read_text())
    body, expected = case["body"], case["expected"]
    rig = rig_document(
        {"inertia_kg_m2": body["inertia_kg_m2"]}, wheel=wheels([w["axis"] for w in case["wheels"]])
    )
    start = {
        "quat": body["quat"],
        "rate_rad_s": body["rate_rad_s"],
        "wheel_speed_rad_s": [w["speed_rad_s"] for w in case["wheels"]],
    }
    truth = drive(rig, start, 20, lambda _: (MotorMode.TORQUE, case["motor_torque_nm"], 0))[0][::100]
    assert angle_rad(truth["quat"], expected["quat"]).max() < 1e-8
    assert truth["rate_rad_s"] == pytest.approx(np.array(expected["rate_rad_s"]), abs=1e-8)
    assert truth["wheel_speed_rad_s"] == pytest.approx(np.array(expected["wheel_speed_rad_s"]), abs=1e-8)


def test_momentum_is_conserved_for_ten_minutes_of_slews_with_friction_and_lag():
    rough = wheels(static_friction_nm=0.003, coulomb_friction_nm=0.002, viscous_friction_nms=1e-5, lag_ms=15)
    slews = [at(t, "slew", quat=Rotation.random(rng=t).as_quat().tolist()) for t in range(5, 600, 40)]
    start = {"rate_rad_s": [0.05, -0.1, 0.08], "wheel_speed_rad_s": [30, -50, 10, 0]}
    result = fly(
        rig_document(wheel=rough), duration_s=600, truth=start, command=[ARM, *slews], log={"rate_hz": 2}
    )
    momentum = momentum_lab(result["truth"])
    assert result.summary["passed"] and np.ptp(result["truth"]["wheel_speed_rad_s"]) > 100
    assert np.abs(momentum - momentum[0]).max() < 1e-9 * np.linalg.norm(momentum[0])


def test_outside_torques_match_an_independent_integration():
    offset, drag, air, turbine, steady = (
        np.array([2e-4, -1e-4, -2e-3]),
        0.02,
        0.3,
        0.004,
        np.array([0.01, 0, -0.02]),
    )
    earth = 7.292115e-5 * np.array([0, math.cos(0.7), math.sin(0.7)])
    body = {"bearing_drag_nms": drag, "air_drag_nms2": air, "turbine_torque_nm": turbine}
    truth = {
        "rate_rad_s": [0.2, -0.1, 0.3],
        "cg_offset_m": offset.tolist(),
        "external_torque_nm": steady.tolist(),
    }
    ours = fly(rig_document(body, wheel=[], lab={"latitude_rad": 0.7}), truth=truth)["truth"]

    def slopes(_, state):
        to_lab, inertial = Rotation.from_quat(state[:4]), state[4:]
        rate = inertial - to_lab.inv().apply(earth)
        torque = np.cross(offset, to_lab.inv().apply([0, 0, -50 * 9.80665])) + to_lab.inv().apply(
            [0, 0, turbine]
        )
        torque += steady - rate * (drag + air * np.linalg.norm(rate)) - np.cross(inertial, INERTIA @ inertial)
        vector = state[3] * rate + np.cross(state[:3], rate)
        return [*vector / 2, -state[:3] @ rate / 2, *np.linalg.solve(INERTIA, torque)]

    end = solve_ivp(
        slopes, (0, 10), [0, 0, 0, 1, *(earth + truth["rate_rad_s"])], "DOP853", rtol=1e-11, atol=1e-12
    ).y[:, -1]
    assert angle_rad(ours["quat"][-1], end[:4]) < 1e-8


def test_a_top_heavy_platform_comes_to_rest_on_its_stop():
    truth = {"cg_offset_m": [1e-3, 0, 2e-3]}
    result = fly(rig_document({"tilt_stop_deg": 15}), duration_s=20, truth=truth)
    assert np.degrees(result["error"]["tilt_rad"]).max() == pytest.approx(15, abs=1e-9)
    assert np.degrees(result["error"]["tilt_rad"][-100:]).min() > 14.99


def test_a_yaw_table_keeps_level_and_flies_on_one_wheel():
    rig = rig_document({"bearing": "yaw"}, wheel=wheels([[0.2, 0, 1]]))
    result = fly(
        rig, duration_s=25, truth={"cg_offset_m": [0.01, 0, 0]}, command=[ARM, at(0, "slew", yaw_deg=120)]
    )
    assert result["error"]["tilt_rad"].max() == 0 and result.summary["final_error_deg"] < 0.01


def test_torque_under_breakaway_moves_nothing():
    rig = rig_document(wheel=wheels(static_friction_nm=0.003, coulomb_friction_nm=0.002))
    truth, _ = drive(rig, {}, 5, lambda _: (MotorMode.TORQUE, [0.0029, -0.0029, 0.0025, 0], 0))
    assert not truth["wheel_speed_rad_s"].any() and not truth["rate_rad_s"].any()


def test_a_slow_reversal_sticks_once_and_conserves_momentum():
    rig = rig_document(wheel=wheels(static_friction_nm=0.003, coulomb_friction_nm=0.002))
    start = {"wheel_speed_rad_s": [1, 0, 0, 0]}
    truth, _ = drive(rig, start, 12, lambda t: (MotorMode.TORQUE, [-0.0004 * t, 0, 0, 0], 0))
    signs = np.sign(truth["wheel_speed_rad_s"][:, 0])
    assert signs[np.flatnonzero(np.diff(signs)) + 1].tolist() == [0, -1]
    assert np.flatnonzero(signs < 0)[0] / 100 == pytest.approx(0.003 / 0.0004, abs=0.03)
    assert np.abs(momentum_lab(truth) - momentum_lab(truth)[0]).max() < 1e-15


def test_motor_lag_limits_and_encoder_steps():
    heavy = {"inertia_kg_m2": (np.eye(3) * 1e9).tolist()}
    rig = rig_document(heavy, wheel=wheels(lag_ms=50, encoder_steps=1000))
    truth, read = drive(rig, {}, 1, lambda _: (MotorMode.TORQUE, 9.0, 0))
    t_s, speed = np.arange(101) / 100, truth["wheel_speed_rad_s"][:, 0]
    assert speed == pytest.approx(0.5 / 0.004 * (t_s - 0.05 * (1 - np.exp(-t_s / 0.05))), abs=1e-6)
    counts = read[:, 0] / (2 * math.pi / 1000 / 0.01)
    assert counts == pytest.approx(np.round(counts), abs=1e-9) and np.abs(read[:, 0] - speed).max() < 1.3


def test_a_speed_command_is_followed_up_to_the_limit():
    truth, _ = drive(
        rig_document(wheel=wheels(control="speed")), {}, 8, lambda _: (MotorMode.SPEED, 0, [50, -50, 1e4, 0])
    )
    assert truth["wheel_speed_rad_s"][-1] == pytest.approx([50, -50, 6000 * math.pi / 30, 0], abs=0.02)


def test_commands_lapse_when_they_stop_coming():
    simulator = Simulator(rig_of(rig_document()), {}, Key(), 0)
    simulator.bus.commands["wheel"]["mode"], simulator.bus.commands["wheel"]["torque_nm"] = (
        MotorMode.TORQUE,
        0.4,
    )
    simulator.advance_to(1_000_000_000)
    assert simulator.bus.readings["wheel"]["speed_rad_s"] == pytest.approx(0.4 / 0.004 * 0.1, rel=0.01)


def test_divergence_is_a_named_failure():
    result = fly(truth={"external_torque_nm": [1e9, 0, 1e9]})
    assert not result.summary["passed"] and ("simulation_diverged", "safe") in faults(result)
