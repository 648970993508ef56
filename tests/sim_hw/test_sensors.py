import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.tools.run.simulation import simulate
from tests.support import ASKEW, angle_rad, fly, rig_document

SPHERE = {"inertia_kg_m2": (3 * np.eye(3)).tolist()}
RATE, START = np.array([0.05, -0.08, 0.11]), Rotation.from_rotvec([0.2, 0.1, -0.3])


def test_askew_slow_and_late_sensors_agree_with_scipy():
    late, arm_m, field = {"rate_hz": 33, "delay_ms": 47}, np.array([0.1, 0.2, -0.3]), [1e-5, 2e-5, -4e-5]
    mounted, mount = late | {"mount_quat": ASKEW}, Rotation.from_quat(ASKEW)
    source = (START * mount).apply([0.1, 1, -0.2])
    rig = rig_document(
        SPHERE,
        wheel=[],
        gyro=mounted,
        attitude_sensor=mounted,
        accelerometer=mounted | {"position_m": arm_m.tolist()},
        magnetometer=mounted | {"field_lab_t": field},
        inclinometer=late | {"axis": [3, 4, 0]},
        infrared=mounted | {"source_lab": source.tolist()},
    )
    result = fly(rig, duration_s=2, truth={"quat": START.as_quat().tolist(), "rate_rad_s": RATE.tolist()})
    taken_s = result["gyro"]["t_ns"][:, 0] / 1e9
    assert np.diff(np.unique(taken_s)) == pytest.approx(1 / 33)
    assert 0.047 <= (result["gyro"]["t_s"] - taken_s).min() < 0.048
    body = START * Rotation.from_rotvec(np.outer(taken_s, RATE))
    sensor = body * mount
    force = body.inv().apply([0, 0, 9.80665]) + np.cross(RATE, np.cross(RATE, arm_m))
    seen = sensor.inv().apply(source)
    expected = {
        ("gyro", "angle_rad"): mount.inv().apply(np.outer(taken_s, RATE)),
        ("accelerometer", "specific_force_m_s2"): mount.inv().apply(force),
        ("magnetometer", "field_t"): sensor.inv().apply(field),
        ("inclinometer", "angle_rad"): np.arcsin(body.apply([0.6, 0.8, 0])[:, 2]),
        ("infrared", "yaw_rad"): np.arctan2(seen[:, 0], seen[:, 1]),
        ("infrared", "roll_rad"): np.arctan2(-seen[:, 2], seen[:, 1]),
    }
    for (kind, name), values in expected.items():
        assert result[kind][name][:, 0] == pytest.approx(values, abs=1e-10), kind
    assert angle_rad(result["attitude_sensor"]["quat"][:, 0], sensor.as_quat()).max() < 1e-10
    assert np.degrees(result["error"]["estimate_rad"]).max() < 1e-3


def test_the_ln200_has_its_angle_random_walk_and_counts_in_steps():
    result = fly(rig_document(wheel=[], gyro={"preset": "ln200"}), duration_s=400, log={"rate_hz": 1})
    angle = result["gyro"]["angle_rad"][:, 0]
    assert np.degrees(np.diff(angle, axis=0).std(axis=0).mean()) * 60 == pytest.approx(0.04, rel=0.08)
    assert angle * 2**19 == pytest.approx(np.round(angle * 2**19), abs=1e-6)


def test_a_gyro_at_rest_in_the_lab_reads_the_earths_rate():
    result = fly(rig_document(SPHERE, wheel=[], lab={"latitude_deg": 30, "north_deg": 90}), duration_s=1)
    assert result["gyro"]["rate_rad_s"][-1, 0] == pytest.approx(
        7.292115e-5 * np.array([-math.sqrt(0.75), 0, 0.5]), abs=1e-12
    )


def test_the_same_seed_gives_the_same_bits_and_another_does_not():
    first, again, other = (simulate("slew", {"duration_s": 6, "seed": seed}) for seed in (4, 4, 5))
    for name, columns in first.channels.items():
        assert all(columns[field].tobytes() == again[name][field].tobytes() for field in columns)
    assert (first["gyro"]["rate_rad_s"] != other["gyro"]["rate_rad_s"]).all()
