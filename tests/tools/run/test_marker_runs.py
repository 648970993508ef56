"""The loop closed through printed markers."""

import re
import tomllib

import numpy as np
import pytest
from mcap.reader import make_reader
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.tools.run.assembly import build_simulator
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from tests.support import ARM, at, faults

SHORT = {"require": {}, "truth.rig": {}, "truth.scene": {}, "duration_s": 6}
ON_BOARD = {"fov_deg": 60, "size_px": [480, 360], "rate_hz": 10, "distortion": [-0.1], "delay_ms": 30}
ON_BOARD |= {"name": "webcam", "position_m": [0.05, 0, 0.08], "family": "apriltag_36h11"}


def errors_deg(result, from_s):
    truth, state = result["truth"], result["state"]
    rows = np.searchsorted(state["t_s"], truth["t_s"]).clip(0, len(state["t_s"]) - 1)
    turns = Rotation.from_quat(truth["quat"]).inv() * Rotation.from_quat(state["quat"][rows])
    return np.degrees(turns.magnitude())[truth["t_s"] >= from_s]


def test_marker_pose_keeps_its_attitude_through_slews_and_an_occlusion():
    result = simulate("marker-pose", {"seed": 7})
    assert result.summary["failures"] == []
    assert errors_deg(result, 2).max() < 0.2
    assert set(result["marker_camera"]["markers"][:, 0]) >= {0, 3, 4}


def test_landmarks_seen_from_the_platform():
    wall = [
        {"id": i, "size_m": 0.25, "position_m": [0, y, z], "facing": [-1, 0, 0]}
        for i, (y, z) in enumerate([(0, 0.3), (0.6, -0.2), (-0.5, 0)])
    ]
    camera = ON_BOARD | {"sees": "landmarks", "marker": wall, "position_lab_m": [1.8, 0.6, 0]}
    camera |= {"lab_quat": [0, 0, 0.1, 1], "mount_quat": [0.1, 0.02, 0, 1]}
    script = {"rig.marker_camera": [camera], "command": [ARM, at(1, "slew", yaw_deg=30, roll_deg=5)]}
    result = simulate("marker-pose", SHORT | script)
    assert result.summary["failures"] == []
    assert errors_deg(result, 2).max() < 0.15


def test_a_target_is_tracked_and_its_pose_is_read():
    marker = [{"id": 4, "size_m": 0.3, "facing": [-1, 0, 0]}]
    turn = Rotation.from_euler("xz", [10, 45], degrees=True)
    script = {
        "rig.marker_camera": [ON_BOARD | {"sees": "target", "marker": marker}],
        "rig.attitude_sensor": {},
    }
    script |= {"truth.target": {"quat": turn.as_quat().tolist()}, "command": [ARM, at(1, "track")]}
    script |= {"truth.scene": {"target": {"position_m": [1.5, 0.4, 0.1]}}, "duration_s": 10}
    result = simulate("marker-pose", SHORT | script)
    assert result.summary["failures"] == []
    assert np.degrees(result["truth"]["target_error_rad"][-1]) < 0.1
    seen = Rotation.from_quat(result["truth"]["quat"][-1]) * Rotation.from_quat(
        result["marker_camera"]["target_quat"][-1, 0]
    )
    assert np.degrees((seen.inv() * turn).magnitude()) < 0.4


def test_the_gyro_chooses_where_the_pivot_cannot():
    """One small marker on the pivot itself, far from the camera."""
    camera = ON_BOARD | {"sees": "platform", "position_m": [0, 0, 0], "family": "4x4_50", "noise_deg": 0.02}
    camera |= {"position_lab_m": [0, 0, 3], "lab_quat": [0, 0.7071, 0, 0.7071], "fov_deg": 25}
    camera |= {"marker": [{"id": 1, "size_m": 0.09}]}
    start = Rotation.from_euler("y", 20, degrees=True).as_quat().tolist()
    script = {"rig.marker_camera": [camera], "truth.quat": start, "control.mekf.start_quat": start}
    script |= {"rig.accelerometer": {"noise_m_s2": 0.05}, "truth.rig": {"marker_camera.0.noise_deg": 0.028}}
    result = simulate("marker-pose", SHORT | script | {"command": [ARM]})
    readings = result["marker_camera"]
    first = Rotation.from_quat(readings["quat"][readings["valid"][:, 0], 0])
    assert ((first.inv() * Rotation.from_quat(start)).magnitude() > np.radians(25)).mean() > 0.1
    assert result["residual"]["rejected"][-1].sum() <= 2
    assert errors_deg(result, 2).max() < 1.5


def test_the_survey_that_check_gives_is_the_true_place_of_the_camera():
    true = {"position_lab_m": [0.05, -0.55, 0.75], "lab_quat": [-0.3, 0.34, 0.63, 0.63]}
    changes = {"truth.quat": [0, 0, 0, 1], "truth.rig": {f"marker_camera.0.{key}": true[key] for key in true}}
    (view,) = (
        build_simulator(load_scenario("marker-pose", changes), False).world.models["marker_camera"].views
    )
    view.step(0)
    found = tomllib.loads("\n".join(re.findall(r"\w+ = \[.*?]", view.lookout.survey(view._image))))
    assert found["position_lab_m"] == pytest.approx(true["position_lab_m"], abs=0.002)
    turn = Rotation.from_quat(found["lab_quat"]).inv() * Rotation.from_quat(true["lab_quat"])
    assert np.degrees(turn.magnitude()) < 0.1


def test_a_frozen_picture_is_named():
    stuck = at(1, "inject", fault="stuck", device="webcam")
    result = simulate("marker-pose", SHORT | {"duration_s": 2, "command": [ARM, stuck]})
    assert faults(result) == [("frozen_sensor", "isolate")]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("marker.0.id", 50, "0 to 49"),
        ("marker.0.id", 1, "twice"),
        ("marker.0.up", [0, 0, 1], "right angles"),
        ("position_lab_m", [0, 0, 0], "where the camera is"),
        ("sees", "target", "nothing at position_lab_m"),
    ],
)
def test_a_rig_that_cannot_be_is_refused(key, value, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("marker-pose", {f"rig.marker_camera.0.{key}": value})


def test_its_pictures_are_logged_on_request(cli, tmp_path):
    changes = "--set", "log.pictures=true", "--set", "require={}"
    cli("run", "marker-pose", "--fast", "--duration", 1, *changes, "--out", "run")
    with (tmp_path / "run/log.mcap").open("rb") as file:
        assert len(list(make_reader(file).iter_messages(["/view/camera/webcam"]))) >= 4
