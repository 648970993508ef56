import json
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.calibration.sensors.results import calibrate_sensors
from tests.calibration import recorded
from tests.support import ARM, angle_rad, at

ROCKED = {"rig": "cubesat", "duration_s": 30, "require": {}}
TUMBLED = {"command": [], "require": {}, "rig.body.tilt_stop_deg": 179, "rig.limits": {}, "duration_s": 15}
TUMBLED |= {"truth.rate_deg_s": [18, -15, 20], "truth.cg_offset_um": [50, 0, -300]}


def turned(*degrees):
    return Rotation.from_rotvec(degrees, degrees=True).as_quat().tolist()


def truly(**keys):
    return {f"truth.rig.{name.replace('__', '.')}": value for name, value in keys.items()}


def calibrated(name, changes):
    return calibrate_sensors(recorded(name, changes)[1]).document()


def off_deg(entry, quat):
    return np.degrees(angle_rad(entry["mount_quat"], quat))


def test_it_finds_mounts_delay_and_noise_and_its_lines_end_the_warnings():
    mounts = {"accelerometer0": turned(1.2, -1, 1.2), "gyro0": turned(0, 1.4, -1.4)}
    changes = ROCKED | {"rig.gyro.misalignment_deg": 0}
    changes |= truly(accelerometer__mount_quat=mounts["accelerometer0"], gyro__mount_quat=mounts["gyro0"])
    changes |= truly(attitude_sensor__delay_ms=60, attitude_sensor__noise_deg=[0.03, 0.03, 0.12])
    result, recording = recorded("identify", changes)
    assert {"sensor_misaligned", "sensor_late"} <= {fault["name"] for fault in result.summary["faults"]}
    found = calibrate_sensors(recording).document()
    sensors = found["sensors"]
    assert max(off_deg(sensors[name], quat) for name, quat in mounts.items()) < 0.1
    assert sensors["mocap"]["mount_quat"] == [0, 0, 0, 1] and sensors["mocap"]["stated"]["delay_s"] == 0.02
    assert sensors["mocap"]["delay_s"] == pytest.approx(0.06, abs=0.002)
    assert np.degrees(sensors["mocap"]["noise_rad"]) == pytest.approx([0.03, 0.03, 0.12], rel=0.15)
    assert sensors["gyro0"]["noise_rad_rts"] == pytest.approx(np.radians(0.21) / 60, rel=0.15)

    tables = tomllib.loads("\n".join(found["rig_lines"]))
    pasted = {f"rig.{kind}.{key}": value for kind, (table,) in tables.items() for key, value in table.items()}
    unchanged = truly(accelerometer__delay_ms=0, accelerometer__noise_m_s2=0.02, gyro__noise_deg_rth=0.21)
    assert simulate("identify", changes | unchanged | pasted).summary["faults"] == []


def test_gross_mounts_are_found_through_a_flipped_pose_and_a_gap_in_the_gyro():
    flip = at(5, "inject", fault="bias", device="mocap", size=3.1, duration_s=1)
    gap = at(9, "inject", fault="dropout", device="gyro0", duration_s=0.5)
    mounts = truly(accelerometer__mount_quat=turned(90, 0, 0), gyro__mount_quat=turned(0, 0, 180))
    sensors = calibrated("slew", TUMBLED | mounts | {"command": [flip, gap]})["sensors"]
    assert off_deg(sensors["accelerometer0"], turned(90, 0, 0)) < 0.1
    assert off_deg(sensors["gyro0"], turned(0, 0, 180)) < 0.15


def test_the_sensor_that_is_named_to_define_the_frame_keeps_its_mount():
    pair = [{"name": "fine", "noise_deg": 0.01}, {"name": "coarse", "noise_deg": 0.05, "defines_frame": True}]
    changes = TUMBLED | {"rig.attitude_sensor": pair} | truly(attitude_sensor__1__mount_quat=turned(2, 0, 0))
    sensors = calibrated("slew", changes)["sensors"]
    assert sensors["coarse"]["mount_quat"] == [0, 0, 0, 1]
    assert off_deg(sensors["fine"], turned(-2, 0, 0)) < 0.02


def test_iron_a_late_gyro_and_a_spare_one():
    soft = [[1.05, 0.02, 0], [0.02, 0.95, -0.03], [0, -0.03, 1]]
    changes = TUMBLED | {"rig.magnetometer": {"noise_ut": 0.1}, "rig.gyro": [{"noise_deg_rth": 0.2}] * 2}
    changes |= truly(magnetometer__hard_iron_ut=[5, -3, 8], magnetometer__soft_iron=soft)
    changes |= truly(gyro__0__delay_ms=10, gyro__1__mount_quat=turned(0, 90, 0))
    sensors = calibrated("slew", changes)["sensors"]
    assert sensors["magnetometer0"]["hard_iron_t"] == pytest.approx([5e-6, -3e-6, 8e-6], abs=2e-7)
    assert np.abs(np.subtract(sensors["magnetometer0"]["soft_iron"], soft)).max() < 0.005
    delays_s = [sensors[name]["delay_s"] for name in ("gyro0", "gyro1", "mocap")]
    assert delays_s == pytest.approx([0.01, 0, 0.02], abs=0.002)
    assert off_deg(sensors["gyro1"], turned(0, 90, 0)) < 0.1


def test_a_hold_says_what_it_does_not_show():
    still = {"command": [ARM], "truth.rate_deg_s": [0, 0, 0], "duration_s": 8, "require": {}}
    found = calibrated("slew", still | truly(accelerometer__mount_quat=turned(2, 0, 0)))
    sensors = found["sensors"]
    assert "mount_quat" not in sensors["gyro0"] and not any("delay_s" in entry for entry in sensors.values())
    assert off_deg(sensors["accelerometer0"], turned(2, 0, 0)) < 0.15
    assert np.abs(sensors["accelerometer0"]["mount_unseen_axes"]) == pytest.approx(np.eye(3)[2:], abs=0.1)
    assert "mocap delay" in found["not_excited"] and any("not level" in note for note in found["notes"])


def test_a_yaw_table_shows_its_sensors_lean():
    changes = {"rig": "yaw-table", "truth": {}, "require": {}, "command": [ARM, at(1, "slew", yaw_deg=30)]}
    changes |= truly(gyro__mount_quat=turned(1, 0, 0), infrared__delay_ms=40, inclinometer__axis=[1, 0, 0.01])
    sensors = calibrated("slew", changes | {"duration_s": 15})["sensors"]
    assert off_deg(sensors["gyro0"], turned(1, 0, 0)) < 0.1
    assert sensors["inclinometer0"]["axis"][2] == pytest.approx(0.01, abs=5e-4)
    assert sensors["infrared0"]["delay_s"] == pytest.approx(0.04, abs=0.005)


def test_a_real_recording_with_a_mount_and_a_delay_put_in(cli, tmp_path, shared):
    rows = np.loadtxt(shared / "captures/broad_07_fast_rotation.csv.gz", delimiter=",", skiprows=1)[
        4000:11000
    ]
    rig = (
        shared / "captures/broad/rig.toml"
    ).read_text() + '[[attitude_sensor]]\nname = "mocap"\nnoise_deg = 0.05'
    (tmp_path / "rig.toml").write_text(rig)
    fields = ("gyro0.rate_rad_s", "accelerometer0.specific_force_m_s2", "magnetometer0.field_ut")
    titles = ["t_s", *(f"{f}_{axis}" for f in fields for axis in "xyz"), *(f"mocap.quat_{p}" for p in "wxyz")]
    spoilt = rows[:, :14].copy()
    spoilt[:, 1:4] = Rotation.from_quat(turned(0, 2, 0)).apply(rows[:, 1:4], inverse=True)
    spoilt[:, 7:10] = np.vstack([np.full((12, 3), np.nan), rows[:-12, 7:10]])
    found = []
    for name, table in (("plain", rows[:, :14]), ("spoilt", spoilt)):
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",", header=",".join(titles))
        cli("import", f"{name}.csv", "--rig", "rig.toml", "--out", name)
        found.append(json.loads(cli("calibrate", "sensors", name, "--json").stdout)["sensors"])
    plain, spoilt = found
    expected = Rotation.from_quat(plain["gyro0"]["mount_quat"]) * Rotation.from_quat(turned(0, 2, 0))
    assert off_deg(spoilt["gyro0"], expected.as_quat()) < 0.1
    assert plain["magnetometer0"]["delay_s"] == pytest.approx(0.013, abs=0.005)
    assert spoilt["magnetometer0"]["delay_s"] - plain["magnetometer0"]["delay_s"] == pytest.approx(
        0.042, abs=0.002
    )


def test_a_sensor_that_no_mount_explains_is_named_and_spoils_no_other():
    recording = recorded("slew", TUMBLED)[1]
    columns = recording.channels["/accelerometer"]
    columns["specific_force_m_s2"][:, 0] += 4 * np.sin(np.outer(columns["t_s"], [2.0, 3.1, 4.3]))
    found = calibrate_sensors(recording).document()
    assert not found["sensors"]["accelerometer0"].keys() & {"mount_quat", "delay_s"}
    assert any("explains accelerometer0" in note for note in found["notes"])
    assert found["sensors"]["mocap"]["delay_s"] == pytest.approx(0.02, abs=0.002)


def test_a_magnetometer_that_defines_heading_keeps_north_and_learns_its_dip():
    changes = TUMBLED | {"rig.attitude_sensor": [], "rig.magnetometer": {"noise_ut": 0.1}}
    sensors = calibrated("slew", changes | truly(magnetometer__field_lab_ut=[0, 26, -38]))["sensors"]
    assert sensors["magnetometer0"]["field_lab_t"] == pytest.approx([0, 26e-6, -38e-6], abs=1e-7)
