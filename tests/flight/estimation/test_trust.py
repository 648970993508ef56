"""Whom the filter believes when gyro and sensors disagree in flight."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing import InputError, simulate
from tests.support import ARM, at, cycle_of, faults, fly, rig_document

MEMS, MOCAP = {"preset": "mems"}, {"name": "mocap", "rate_hz": 30, "delay_ms": 20, "noise_deg": 0.03}
ACCELEROMETER = {"noise_m_s2": 0.02}
ONE = {"gyro": MEMS, "attitude_sensor": MOCAP}
TWO_GYROS = ONE | {"gyro": [MEMS, MEMS]}
IMU = {"gyro": MEMS, "accelerometer": ACCELEROMETER, "magnetometer": {"noise_ut": 0.7}}
UPSIDE_DOWN, QUARTER_TURN = [1, 0, 0, 0], [0, 0, 0.7071, 0.7071]


def slew(sensors, *commands, truth=None, duration_s=14, **arguments):
    rig = rig_document({"tilt_stop_deg": 30}, limits={"rate_deg_s": 30}, **sensors)
    command = [ARM, at(1, "slew", yaw_deg=50, pitch_deg=15, **arguments), *commands]
    result = fly(rig, duration_s=duration_s, seed=1, command=command, truth={"rig": truth or {}})
    assert not result["truth"]["on_stop"].any()
    return result


def inject(fault, device, at_s=2.5, **more):
    return at(at_s, "inject", fault=fault, device=device, **more)


def worst_deg(result, from_s=1.0):
    error = result["error"]
    return np.degrees(error["estimate_rad"][error["t_s"] >= from_s].max())


def assert_arrives(result, within_deg=0.1):
    assert result.summary["passed"] and result.summary["final_error_deg"] < within_deg


def assert_stopped_by(result, fault):
    assert (fault, "brake") in faults(result) and result.summary["final_mode"] == "safe"
    assert np.degrees(result["error"]["rate_rad_s"][-1]) < 0.6


def isolated(result):
    return [e.data["device"] for e in result.events if e.name == "sensor_disagrees"]


@pytest.mark.parametrize("more", [{}, {"accelerometer": ACCELEROMETER}])
@pytest.mark.parametrize("size_rad", [0.02, 0.3, 3.14])
def test_a_jump_that_the_gyro_denies_is_not_flown(more, size_rad):
    result = slew(ONE | more, inject("bias", "mocap", size=size_rad, duration_s=3))
    assert_arrives(result)
    assert worst_deg(result) < 0.2 and not faults(result)


def test_a_pose_that_flickers_between_two_solutions_does_not_pass_for_noise():
    flips = (inject("bias", "mocap", 2 + 0.2 * n, size=3.14, duration_s=0.066) for n in range(50))
    result = slew(ONE, *flips)
    assert worst_deg(result) < 0.1 and not faults(result)


@pytest.mark.parametrize(
    ("sensors", "device"),
    [(IMU, "accelerometer0"), (IMU, "magnetometer0"), (TWO_GYROS, "gyro0"), (TWO_GYROS, "gyro1")],
)
def test_one_wild_reading_leaves_no_trace(sensors, device):
    result = slew(sensors, inject("spike", device, size=1e6))
    assert_arrives(result, 0.6)
    assert not isolated(result) and result["learnt"]["in_use"][-1, :2].all()


@pytest.mark.parametrize("fault", ["frozen", "dropout"])
def test_it_coasts_through_a_gap(fault):
    result = slew(ONE, inject(fault, "mocap", duration_s=2))
    assert_arrives(result)
    assert worst_deg(result) < 0.2


@pytest.mark.parametrize("fault", [{"fault": "dropout"}, {"fault": "bias", "size": 0.3}])
def test_it_stops_once_coasting_has_cost_too_much(fault):
    result = slew(ONE, inject(device="mocap", at_s=6, **fault), duration_s=200)
    assert_stopped_by(result, "attitude_lost")
    lost_s = next(event.t_s for event in result.events if event.name == "attitude_lost")
    assert lost_s > 30 and np.degrees(result["error"]["goal_rad"][round(100 * lost_s)]) < 2


def test_of_two_sensors_the_one_that_jumps_is_isolated():
    result = slew(
        ONE | {"attitude_sensor": [MOCAP, MOCAP | {"name": "other"}]}, inject("bias", "mocap", size=0.1)
    )
    assert_arrives(result)
    assert isolated(result) == ["mocap"]


@pytest.mark.parametrize("size_t", [2e-6, 4e-6, 10e-6, 40e-6])
def test_a_passing_magnet_is_not_followed(size_t):
    result = slew(IMU, inject("bias", "magnetometer0", 9, size=size_t, duration_s=3))
    assert worst_deg(result) < 1 and not faults(result)


def test_a_magnetometer_never_moves_the_tilt():
    rig = rig_document(wheel=[], gyro={"bias_sigma_deg_s": 1e-6}, magnetometer={"noise_ut": 0.7})
    result = fly(rig, duration_s=20, truth={"rig": {"magnetometer.hard_iron_ut": [3, 2, -4]}})
    assert np.degrees(result["state"]["tilt_rad"].max()) < 1e-3 < 5 < worst_deg(result)


def test_a_magnetometer_whose_north_is_not_the_labs_is_left_out():
    result = slew(
        ONE | {"magnetometer": {"noise_ut": 0.3}}, truth={"magnetometer.field_lab_ut": [18, 9, -45]}
    )
    assert_arrives(result)
    assert isolated(result) == ["magnetometer0"]


@pytest.mark.parametrize("wrong", [0, 1])
@pytest.mark.parametrize("mount", [UPSIDE_DOWN, QUARTER_TURN, None])
def test_of_two_gyros_the_wrong_one_is_dropped(wrong, mount):
    if mount is None:
        result = slew(TWO_GYROS, inject("bias", f"gyro{wrong}", size=0.1))
    else:
        result = slew(TWO_GYROS, truth={f"gyro.{wrong}.mount_quat": mount})
    assert_arrives(result)
    assert isolated(result) == [f"gyro{wrong}"]


@pytest.mark.parametrize(
    ("truth", "commands"),
    [
        ({"gyro.mount_quat": UPSIDE_DOWN}, []),
        ({"gyro.mount_quat": QUARTER_TURN}, []),
        ({"attitude_sensor.mount_quat": QUARTER_TURN}, []),
        ({}, [inject("frozen", "gyro0")]),
    ],
)
def test_with_one_of_each_it_stops_by_the_one_that_the_torque_confirms(truth, commands):
    result = slew(ONE, *commands, truth=truth)
    assert_stopped_by(result, "estimator_lost")
    assert np.degrees(np.linalg.norm(result["estimator"]["bias_rad_s"], axis=1).max()) < 3.51


def test_restarts_count_however_close_together():
    sizes = enumerate([0.05, -0.1, 0.1, -0.1])
    result = slew(ONE, *(inject("bias", "gyro0", 9 + 0.8 * n, size=size) for n, size in sizes))
    times_s = {fault["name"]: fault["t_s"] for fault in result.summary["faults"]}
    assert times_s["estimator_lost"] < times_s["estimator_reset"] + 5


def test_no_correction_steps_the_rate_or_throws_the_attitude():
    result = slew(ONE, inject("bias", "gyro0", 10, size=0.05))
    taken_off_rad_s = result["gyro"]["rate_rad_s"][:, 0] - result["state"]["rate_rad_s"]
    assert np.degrees(np.abs(np.diff(taken_off_rad_s, axis=0)).max()) < 0.1
    assert np.degrees(np.abs(np.diff(result["estimator"]["bias_rad_s"], axis=0)).max()) > 1
    attitudes = Rotation.from_quat(result["state"]["quat"])
    beyond_rad = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() - 0.01 * result["state"]["rate_rad_s"][1:]
    assert np.degrees(np.linalg.norm(beyond_rad, axis=1).max()) < 0.07


def test_beyond_the_gyros_range_the_sensors_give_the_rate():
    result = slew(ONE | {"gyro": MEMS | {"range_deg_s": 8}}, max_rate_deg_s=15)
    assert_arrives(result)
    assert faults(result) == [("gyro_saturated", "warn")] and worst_deg(result) < 0.3


@pytest.mark.parametrize(
    ("truth", "warning", "words"),
    [
        ({"attitude_sensor.delay_ms": 220}, "sensor_late", "200 ms more"),
        ({"attitude_sensor.delay_ms": 0}, "sensor_late", "20 ms less"),
        ({"attitude_sensor.noise_deg": 0.3}, "sensor_noisy", "mocap has"),
        ({"gyro.noise_deg_rth": 4}, "sensor_noisy", "gyro0 has"),
        (
            {"gyro.mount_quat": [0.044, 0.044, 0.026, 1]},
            "sensor_misaligned",
            "gyro0 is misaligned with mocap",
        ),
    ],
)
def test_what_differs_is_borne_and_named_once(truth, warning, words):
    result = slew(ONE, truth=truth)
    assert_arrives(result, 0.3)
    assert faults(result) == [(warning, "warn")]
    if warning == "sensor_late":
        assert result["learnt"]["delay_s"][-1, 0] == pytest.approx(
            truth["attitude_sensor.delay_ms"] / 1e3 - 0.02, abs=2e-3
        )
    assert words.lstrip("0123456789") in result.summary["faults"][0]["detail"]


def test_the_rig_can_name_the_sensor_that_defines_the_frame():
    sensors = ONE | {"accelerometer": ACCELEROMETER | {"defines_frame": True}}
    result = slew(sensors, truth={"attitude_sensor.mount_quat": [0.026, 0, 0, 1]})
    assert_arrives(result, 0.5)
    assert np.degrees(result["estimator"]["tilt_doubt_rad"][-1]) == pytest.approx(3, abs=0.6)


@pytest.mark.parametrize("commands", [[], [inject("dropout", "mocap", duration_s=0.4)]])
def test_a_rig_with_no_gyro_flies(commands):
    truth = {"body.inertia_kg_m2": np.diag([2.9, 2.5, 3.8]).tolist(), "body.cg_offset_um": [20, 10, -50]}
    assert_arrives(slew({"attitude_sensor": MOCAP}, *commands, truth=truth), 0.15)


def test_with_no_gyro_the_sensors_must_see_every_axis():
    with pytest.raises(InputError, match="must see every axis"):
        slew({"accelerometer": ACCELEROMETER})


def test_more_sensors_than_it_has_states_for_are_allowed_for():
    trackers = [MOCAP | {"name": f"tracker{n}", "noise_deg": 0.03 + 0.001 * n} for n in range(12)]
    result = slew(
        ONE | {"attitude_sensor": trackers}, truth={"attitude_sensor.11.mount_quat": [0.02, 0, 0, 1]}
    )
    assert_arrives(result)


@pytest.mark.parametrize(
    ("coarse", "turning", "frozen"), [(True, False, False), (True, True, True), (False, False, True)]
)
def test_a_steady_reading_is_frozen_only_if_it_should_have_changed(coarse, turning, frozen):
    cycle = cycle_of(
        rig_document(wheel=[], gyro=MEMS, inclinometer={"axis": [1, 0, 0], "noise_deg": 0.03}), {}
    )
    events, generator, angle_rad = [], np.random.default_rng(0), np.zeros(3)
    cycle.frame.listeners.append(events.append)
    for tick in range(500):
        rate_rad_s = generator.normal([0, 0.05 * turning * (tick > 200), 0], 6e-4)
        angle_rad += 0.01 * rate_rad_s
        read_rad = 0.005 + (0 if coarse or tick > 200 else generator.normal(0, 5e-4))
        cycle.bus.readings["gyro"][0] = (tick * 10**7, True, rate_rad_s, angle_rad)
        cycle.bus.readings["inclinometer"][0] = (tick * 10**7, True, read_rad)
        cycle.tick(tick * 10**7)
    names = {event.name for event in events if event.kind == "fault"}
    assert names == ({"frozen_sensor"} if frozen else set())


PASSING = [
    *("mocap-off-level", "heavy-rig-mount", "accelerometer-vibration", "marker-flip", "passing-magnet"),
    *("mocap-blink", "yaw-table-invents-tilt", "yaw-table-never-done", "spare-gyro-unused"),
]


@pytest.mark.parametrize("trial", PASSING)
def test_trials(shared, trial):
    result = simulate(shared / "trials/estimator" / trial)
    assert result.summary["passed"] and not result["truth"]["on_stop"].any()
    assert (("sensor_misaligned", "warn") in faults(result)) == trial.endswith(("level", "mount", "done"))


def test_on_a_gyro_alone_it_stops_before_the_tilt_could_be_past_its_limit(shared, cli):
    trial = shared / "trials/estimator/gyro-only-drift"
    summary = simulate(trial, keep=[]).summary
    assert all(limit["met"] for limit in summary["requirements"]) and summary["final_mode"] == "safe"
    foretold_s = float(re.search(r"warning: no sensor sees.* After (\d+) s", cli("check", trial).stdout)[1])
    assert summary["faults"][0]["t_s"] == pytest.approx(foretold_s, abs=2)


@pytest.mark.parametrize("at_s", [0.9, 0.95, 1.15, 1.25])
def test_a_bias_that_comes_as_a_slew_gathers_speed_is_not_kept_as_a_delay_or_a_gain(at_s):
    result = slew(ONE, inject("bias", "gyro0", at_s, size=0.03))
    assert worst_deg(result) < 2 and result.summary["final_mode"] == "armed"
