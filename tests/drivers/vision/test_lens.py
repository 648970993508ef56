import json

import cv2
import numpy as np
import pytest
import yaml

from airbearing.core.errors import InputError
from airbearing.drivers.vision.lens import Lens, read_lens, write_lens

SIZE = (640, 480)
WIDE = Lens.ideal(SIZE, 1.2, (-0.28, 0.1, 0.002, -0.001, -0.01))
ROS_FILE = """image_width: 640
image_height: 480
camera_name: narrow_stereo
camera_matrix:
  rows: 3
  cols: 3
  data: [800.5, 0, 321, 0, 801, 239, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.2, 0.05, 0, 0, 0]
"""


def test_left_and_up_are_positive():
    lens = Lens.ideal(SIZE, np.pi / 2)
    np.testing.assert_allclose(lens.pixels([(2.0, 1.0, 0.5)]), [(319.5 - 160, 239.5 - 80)])


def test_distortion_is_undone_into_the_corners():
    pixels = [(x, y) for x in (0.0, 200.3, 639.0) for y in (0.0, 300.7, 479.0)]
    rays = np.insert(WIDE.tangents(pixels), 0, 1.0, axis=1)
    np.testing.assert_allclose(WIDE.pixels(rays), pixels, atol=1e-4)


def test_what_is_behind_or_far_aside_does_not_fold_into_the_picture():
    assert np.isnan(WIDE.pixels([(-1.0, 0.0, 0.0), (1.0, 2.7, 0.0), (0.0, 0.0, 0.0)])).all()


@pytest.mark.parametrize("name", ["lens.yaml", "lens.xml", "lens.json"])
def test_opencv_and_we_both_read_what_we_write(tmp_path, name):
    write_lens(tmp_path / name, WIDE, 0.1)
    theirs = cv2.FileStorage(str(tmp_path / name), cv2.FILE_STORAGE_READ)
    np.testing.assert_allclose(theirs.getNode("camera_matrix").mat(), WIDE.matrix)
    np.testing.assert_allclose(read_lens(tmp_path / name, SIZE).distortion, WIDE.distortion)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_ros_file(tmp_path, encoding):
    (tmp_path / "ost.yaml").write_text(ROS_FILE.replace("\n", "\r\n"), encoding)
    lens = read_lens(tmp_path / "ost.yaml", SIZE)
    assert (lens.focal_px, lens.matrix[0, 2], lens.distortion[0]) == (800.5, 321, -0.2)


@pytest.mark.parametrize(
    ("text", "size", "cause"),
    [
        (ROS_FILE, (1280, 1024), "frame size 640×480, but the frames are 1280×1024"),
        (ROS_FILE.replace("image_", "old_"), (1280, 960), "another frame size"),
        (ROS_FILE.replace("plumb_bob", "equidistant"), SIZE, "fisheye"),
        (ROS_FILE.replace("800.5", "-800.5"), SIZE, "camera_matrix"),
        (ROS_FILE.replace("800.5", ".nan"), SIZE, "camera_matrix"),
        (ROS_FILE.replace("-0.2, 0.05, ", ""), SIZE, "distortion_coefficients"),
        ("<opencv_storage><camera", SIZE, "calibration file"),
        ("", SIZE, "calibration file|camera_matrix"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, size, cause):
    (tmp_path / "lens.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_lens(tmp_path / "lens.yaml", size)


KALIBR_FILE = """cam0:
  camera_model: pinhole
  intrinsics: [800.5, 801, 321, 239]
  distortion_model: radtan
  distortion_coeffs: [-2e-1, 0.05, 0, 0]
  resolution: [640, 480]
"""
MATRIX, DISTORTION = [[800.5, 0, 321], [0, 801, 239], [0, 0, 1]], [-0.2, 0.05, 0, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        KALIBR_FILE,
        f"serial: 4471b02c9e\n{ROS_FILE}",
        yaml.dump(
            {"camera_matrix": MATRIX, "dist_coeff": [DISTORTION], "pattern": (9, 6), "width": 9, "height": 6}
        ),
        json.dumps({"mtx": MATRIX, "dist": [DISTORTION], "note": None}, indent="\t"),
        f"header: {{}}\nheight: 480\nwidth: 640\nd: {DISTORTION}\nk: {np.ravel(MATRIX).tolist()}\n---\n",
        f"%YAML:1.0\n---\nK: !!opencv-matrix\n   data: {np.ravel(MATRIX).tolist()}\nD: {DISTORTION}\n",
    ],
    ids=["kalibr", "a name of digits", "pyyaml", "json", "ros 2 topic", "opencv"],
)
def test_other_tools_files_give_the_same_lens(tmp_path, text):
    (tmp_path / "lens.yaml").write_text(text)
    lens = read_lens(tmp_path / "lens.yaml", SIZE)
    assert lens.matrix.tolist() == MATRIX and lens.distortion[:4].tolist() == DISTORTION[:4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KALIBR_FILE + KALIBR_FILE.replace("cam0", "cam1"), "cameras cam0, cam1"),
        (KALIBR_FILE.replace("pinhole", "omni"), r"fisheye model \(omni\)"),
        (KALIBR_FILE.replace("640", "752"), "frame size 752×480"),
        (KALIBR_FILE.replace("0.05", "O.05"), "distortion_coefficients"),
        (KALIBR_FILE.replace("239]", "239"), "line 4"),
        (f"format: 2\n{ROS_FILE}", "has format 2"),
        (f"K: {np.transpose(MATRIX).tolist()}\nD: {DISTORTION}", "transposed"),
        (
            "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)) + "K: *a60",
            "3×3",
        ),
    ],
)
def test_other_tools_files_are_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "lens.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_lens(tmp_path / "lens.yaml", SIZE)
