import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.marker_pose import Pivot, angle_rad, poses_of
from airbearing.drivers.vision.markers import Marker, Seen, find_markers

LENS = Lens.ideal((640, 480), 0.8)
SHEET = {
    at: Marker(id=at, size_m=0.07, position_m=(0, y, z), facing=(-1, 0, 0)).corners_m
    for at, (y, z) in enumerate([(0.05, 0.05), (-0.05, 0.05), (0.05, -0.05), (-0.05, -0.05)])
}
TURN = Rotation.from_euler("xyz", [40, 20, -25], degrees=True)


def seen_at(corners_m, origin_m, noise_rad=0.0, seed=0):
    rng, seen = np.random.default_rng(seed), []
    for id_, own_m in corners_m.items():
        points_m = TURN.apply(own_m) + origin_m
        seen.append(Seen(id_, None, points_m[:, 1:] / points_m[:, :1] + rng.normal(0, noise_rad, (4, 2))))
    return seen


def error_deg(pose):
    return np.degrees(angle_rad(pose.turn, TURN.as_matrix()))


@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("singlemarkersoriginal.jpg", [23, 40, 62, 98, 124, 203]),
        ("choriginal.jpg", list(range(17))),
        ("left01.jpg", []),
    ],
)
def test_photographs_give_their_ids(opencv_doc, name, ids):
    image = cv2.imread(str(next(opencv_doc.rglob(name))))
    assert [seen.id for seen in find_markers(image, "6x6_250", Lens.ideal(image.shape[1::-1], 0.8))] == ids


@pytest.mark.parametrize("family", ["4x4_50", "apriltag_36h11"])
@pytest.mark.parametrize("blur_px", [0.6, 1.5])
def test_corners_of_opencvs_own_drawing_are_found_to_a_twentieth_of_a_pixel(family, blur_px):
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{family.upper()}"))
    corners_px = LENS.pixels(TURN.apply(SHEET[0]) + np.array([0.7, 0, 0]))
    square = np.float32([[0, 0], [480, 0], [480, 480], [0, 480]]) - 0.5
    warp = cv2.getPerspectiveTransform(square, np.float32(6 * corners_px + 2.5))
    fine = cv2.warpPerspective(dictionary.generateImageMarker(9, 480), warp, (3840, 2880), borderValue=255)
    image = cv2.GaussianBlur(cv2.resize(fine, LENS.size, interpolation=cv2.INTER_AREA), (0, 0), blur_px)
    (seen,) = find_markers(image, family, LENS)
    assert seen.id == 9
    assert np.sqrt(np.mean((seen.corners_px - corners_px) ** 2)) < 0.05


def test_a_small_marker_flips_unless_the_pivot_is_known():
    one, origin_m = {0: SHEET[0] - (0.2, 0, 0)}, np.array([3.0, 0.1, 0.0])
    free, pivoted = [], []
    for seed in range(40):
        seen = seen_at(one, origin_m, 3e-4, seed)
        poses = poses_of(seen, one, 3e-4)[0]
        assert min(map(error_deg, poses)) < 8
        free.append(error_deg(poses[0]))
        pivoted.append(error_deg(poses_of(seen, one, 3e-4, Pivot(origin_m, 0.005))[0][0]))
    assert max(free) > 30
    assert max(pivoted) < 3


def test_the_stated_covariance_is_that_of_the_errors():
    squares = []
    for seed in range(100):
        pose = poses_of(seen_at(SHEET, (1, 0.1, 0), 2e-4, seed), SHEET, 2e-4)[0][0]
        error_rad = (Rotation.from_matrix(pose.turn) * TURN.inv()).as_rotvec()
        squares.append(error_rad @ np.linalg.solve(pose.covariance, error_rad))
    assert 2.2 < np.mean(squares) < 3.5


def test_clear_corners_overrule_a_poor_survey():
    poses, _ = poses_of(seen_at(SHEET, (1, 0, 0)), SHEET, 1e-4, Pivot(np.array([1.03, 0.04, 0]), 0.005))
    assert error_deg(poses[0]) < 0.03


def test_a_marker_that_is_misplaced_doubled_or_unknown_is_left_out():
    seen = seen_at(SHEET | {2: SHEET[2] + (0, 0.02, 0), 9: SHEET[0]}, (1, 0, 0))
    poses, used = poses_of(seen, SHEET, 1e-4)
    assert [marker.id for marker in used] == [0, 1, 3]
    assert error_deg(poses[0]) < 0.01
    assert poses_of(seen[:1] * 2, SHEET, 1e-4) == ([], [])
