"""Readings in the wrong convention, fed straight to the cycle: `arm` is refused with the cause."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import ARM, answers, cycle_of, fly, rig_document

Y_UP = Rotation.from_euler("x", -90, degrees=True)
SLIPS = {
    "none": lambda attitude: attitude.as_quat(),
    "scalar first": lambda attitude: attitude.as_quat(scalar_first=True),
    "its lab has y up": lambda attitude: (Y_UP * attitude).as_quat(),
    "lab and body have y up": lambda attitude: (Y_UP * attitude * Y_UP.inv()).as_quat(),
    "inverse rotation": lambda attitude: attitude.inv().as_quat(),
    "degrees for radians": lambda attitude: attitude.as_quat(),
}


def answer_to_arm(slip, spin_deg_s, accelerometer):
    sensors = {"gyro": {"preset": "mems"}, "attitude_sensor": {"name": "mocap", "noise_deg": 0.03}}
    sensors |= {"accelerometer": {"noise_m_s2": 0.02}} if accelerometer else {}
    cycle, events = cycle_of(rig_document({"tilt_stop_deg": 40}, **sensors), {}, [ARM]), []
    cycle.frame.listeners.append(lambda event: event.kind == "answer" and events.append(event))
    start, spin_rad_s = Rotation.from_euler("ZYX", [30, 8, -6], degrees=True), np.radians([0, 0, spin_deg_s])
    readings, noise, angle_rad = cycle.bus.readings, np.random.default_rng(1).normal, np.zeros(3)
    for t_ns in range(0, 7 * 10**9, 10**7):
        attitude = start * Rotation.from_rotvec(spin_rad_s * t_ns / 1e9)
        rate = noise(np.add(spin_rad_s, [2e-3, -1e-3, 1e-3]), 6e-4) * (57.3 if "degrees" in slip else 1)
        angle_rad += 0.01 * rate
        readings["gyro"][0] = (t_ns, True, rate, angle_rad)
        readings["attitude_sensor"][0] = (
            t_ns,
            True,
            SLIPS[slip](attitude * Rotation.from_rotvec(noise(0, 5e-4, 3))),
        )
        readings["wheel"][:] = (t_ns, True, 0.0)
        if accelerometer:
            readings["accelerometer"][0] = (t_ns, True, noise(attitude.inv().apply([0, 0, 9.81]), 0.02))
        cycle.tick(t_ns)
        if events:
            return events[-1]
    raise AssertionError("arm was never answered")


@pytest.mark.parametrize("spin_deg_s", [0, 6])
@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_named(slip, spin_deg_s):
    answer = answer_to_arm(slip, spin_deg_s, accelerometer=True)
    if slip == "none":
        assert answer.data["status"] == "done" and answer.t_s < 0.6
    else:
        assert answer.data["status"] == "rejected" and slip.removeprefix("lab and body have") in answer.text
        assert ("gyro0" if "degrees" in slip else "mocap") in answer.text


@pytest.mark.parametrize(
    "slip", ["scalar first", "its lab has y up", "inverse rotation", "degrees for radians"]
)
def test_also_with_nothing_but_the_gyro_and_the_stop_to_go_by(slip):
    answer = answer_to_arm(slip, 6, accelerometer=False)
    assert answer.data["status"] == "rejected" and slip in answer.text


def test_a_yaw_bearing_knows_that_it_cannot_be_upside_down():
    rig = rig_document({"bearing": "yaw"}, gyro={"preset": "mems"}, attitude_sensor={"noise_deg": 0.03})
    result = fly(
        rig, duration_s=1, truth={"rig": {"attitude_sensor.mount_quat": [1, 0, 0, 0]}}, command=[ARM]
    )
    ((status, text),) = answers(result, "arm")
    assert status == "rejected" and "only in yaw" in text and "scalar first" in text


def test_arm_waits_until_a_noisy_heading_has_been_averaged():
    rig = rig_document(
        gyro={"preset": "mems"}, accelerometer={"noise_m_s2": 0.05}, magnetometer={"noise_ut": 0.7}
    )
    result = fly(rig, duration_s=3, command=[ARM])
    first = np.argmax(result["state"]["mode"] == 1)
    assert 10 < first < 200 and np.degrees(result["estimator"]["attitude_sigma_lab_rad"][first].max()) <= 0.3
