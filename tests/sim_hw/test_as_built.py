"""The ways in which the simulated hardware can differ from its rig."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.drivers.device import MotorMode
from airbearing.tools.run.assembly import build_simulator
from tests.support import ASKEW, INERTIA, angle_rad, at, fly, rig_document, scenario_of

SPHERE = {"inertia_kg_m2": (3 * np.eye(3)).tolist()}


def simulator_of(truth=None, **tables):
    return build_simulator(scenario_of(rig_document(**tables), truth=truth or {}))


def advance(simulator, duration_s, wheel_nm=0.0):
    for _ in range(round(duration_s * 100)):
        simulator.bus.commands["wheel"][0] = (MotorMode.TORQUE, wheel_nm, 0.0)
        simulator.feed()
        simulator.advance_to(simulator.t_ns + 10_000_000)
    return simulator.world.plant.body.copy()


def test_pushes_add_up_and_give_their_impulse_even_within_a_tick():
    simulator = simulator_of(body=SPHERE)
    simulator.obey("inject", {"fault": "push", "torque_nm": [0, 0, 0.1], "duration_s": 0.5})
    simulator.obey("inject", {"fault": "push", "torque_nm": [0, 0, -2], "duration_s": 0.004})
    assert advance(simulator, 1)["momentum_lab_nms"] == pytest.approx([0, 0, 0.042], abs=1e-12)


@pytest.mark.parametrize(("fault", "give_rad"), [("hold", 1e-3), ("seat", 1e-12)])
def test_a_held_or_seated_platform_stands_against_torque_and_is_then_free(fault, give_rad):
    simulator = simulator_of({"rate_rad_s": [0.1, -0.2, 0.2]})
    simulator.obey("inject", {"fault": fault, "duration_s": 3})
    stopped, strained = advance(simulator, 1.5), advance(simulator, 1.5, wheel_nm=0.2)
    assert angle_rad(stopped["quat"], strained["quat"]) < give_rad
    assert simulator.bus.readings["wheel"]["speed_rad_s"][0] == pytest.approx(0.2 * 1.5 / 0.004, rel=1e-3)
    expected = -np.linalg.solve(INERTIA, 0.2 * 0.1 * np.ones(3) / np.sqrt(3))
    assert advance(simulator, 0.1, wheel_nm=0.2)["rate_rad_s"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "order",
    [{"fault": "push"}, {"fault": "hold", "device": "gyro0"}, {"fault": "seat", "torque_nm": [1, 0, 0]}],
)
def test_a_touch_with_the_wrong_arguments_is_refused(order):
    with pytest.raises(InputError, match=r"torque_nm|whole platform"):
        fly(command=[at(0, "inject", **order)])


def test_a_motors_gain_scales_its_torque():
    simulator = simulator_of({"wheel": {"motor_gain": [0.8, 1, 1, 1]}})
    advance(simulator, 1, wheel_nm=0.1)
    assert simulator.world.plant.rotors["momentum_nms"][0] == pytest.approx(0.08)


def test_a_gyro_loses_what_lies_beyond_its_range():
    simulator = simulator_of({"rate_rad_s": [-0.5, 0.1, 0], "rig": {"gyro.range_rad_s": 0.3}}, body=SPHERE)
    gyro = simulator.bus.readings["gyro"][0]
    before_rad = gyro["angle_rad"].copy()
    advance(simulator, 1)
    assert gyro["rate_rad_s"] == pytest.approx([-0.3, 0.1, 0])
    assert gyro["angle_rad"] - before_rad == pytest.approx([-0.3, 0.1, 0])


def test_a_magnetometer_reads_through_its_iron():
    soft, hard_t, field_t = [[1.1, 0.05, 0], [0, 0.9, 0], [0.02, 0, 1]], [3e-6, 0, -8e-6], [0, 2e-5, -4e-5]
    truth = {"quat": ASKEW, "rig": {"magnetometer": {"soft_iron": soft, "hard_iron_t": hard_t}}}
    read = simulator_of(truth, gyro={}, magnetometer={"field_lab_t": field_t}).bus.readings["magnetometer"]
    assert read["field_t"][0] == pytest.approx(soft @ Rotation.from_quat(ASKEW).inv().apply(field_t) + hard_t)


@pytest.mark.parametrize(
    ("true_s", "injected", "stated_s", "actual_s"),
    [
        (0.06, None, 0.02, 0.06),
        (0.0, None, 0.02, 0.0),
        (0.02, "late", 0.02, 0.07),
        (0.02, "delay", 0.07, 0.07),
    ],
)
def test_a_reading_is_dated_by_the_rig_whatever_its_age(true_s, injected, stated_s, actual_s):
    truth = {"rate_rad_s": [0, 0, 0.1], "rig": {"attitude_sensor.delay_s": true_s}}
    simulator = simulator_of(truth, body=SPHERE, gyro={}, attitude_sensor={"name": "mocap", "delay_s": 0.02})
    if injected:
        simulator.obey("inject", {"fault": injected, "device": "mocap", "size": 0.05})
    body, reading = advance(simulator, 1), simulator.bus.readings["attitude_sensor"][0]
    assert 1 - reading["t_ns"] / 1e9 == pytest.approx(stated_s)
    assert angle_rad(body["quat"], reading["quat"]) / 0.1 == pytest.approx(actual_s, abs=1e-9)
