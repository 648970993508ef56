import json

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.drivers.vision.lens import Lens, read_lens
from airbearing.drivers.vision.recordings import Frame
from airbearing.tools.camera.chessboard import Board, calibrate

LENS = Lens(
    (480, 360), np.array([[520.0, 0, 245], [0, 522, 175], [0, 0, 1]]), np.array([-0.25, 0.1, 0, 0, 0])
)
PIXELS = np.stack(np.meshgrid(np.arange(480.0), np.arange(360.0)), -1).reshape(-1, 2)


@pytest.fixture(scope="module")
def rays():
    return np.insert(-LENS.tangents(PIXELS), 2, 1.0, axis=1)


def board_picture(rays, tilt_deg, centre):
    """Traces each pixel's ray to a board of 8×6 unit squares."""
    turn = Rotation.from_euler("xy", tilt_deg, degrees=True).inv()
    eye, directions = turn.apply(-np.array(centre, float)), turn.apply(rays)
    x, y, _ = (eye - directions * (eye[2] / directions[:, 2:])).T
    squares = np.tanh(12 * np.sin(np.pi * x)) * np.tanh(12 * np.sin(np.pi * y))
    shade = np.where((abs(x) < 4) & (abs(y) < 3), squares, 1.0)
    return cv2.GaussianBlur(128 + 100 * shade.reshape(360, 480), (0, 0), 0.8).astype(np.uint8)


def test_the_lens_is_recovered(cli, tmp_path, rays):
    places = [((25, 0), (0, 0, 14)), ((-25, 10), (-3, -2, 19)), ((5, 30), (3, 2, 19))]
    places += [((10, -30), (3, -2, 19)), ((-20, -20), (-3, 2, 19)), ((0, 20), (0, 0, 13))]
    for index, (tilt_deg, centre) in enumerate(places):
        cv2.imwrite(str(tmp_path / f"{index}.png"), board_picture(rays, tilt_deg, centre))
    cv2.imwrite(str(tmp_path / "wall.png"), np.full((360, 480), 99, np.uint8))
    result = json.loads(cli("calibrate", "camera", ".", "--corners", "7x5", "--json").stdout)
    assert list(result["left_out"]) == ["wall.png"]
    lens = read_lens(tmp_path / "camera.yaml", LENS.size)
    np.testing.assert_allclose(lens.matrix, LENS.matrix, atol=1.0)
    assert lens.distortion[0] == pytest.approx(-0.25, abs=0.02)
    assert "never overwritten" in cli("calibrate", "camera", ".", status=2).stderr


def test_views_that_cannot_fix_the_lens_are_refused(rays):
    square_on = [Frame(board_picture(rays, (0, 0), (x, 0, 18)), 0) for x in (-2, -1, 0, 1)]
    with pytest.raises(InputError, match="tilt it"):
        calibrate(square_on, Board(corners=(7, 5)))
    with pytest.raises(InputError, match="only 1 of 4"):
        calibrate(square_on[:1] * 4, Board(corners=(7, 5)))
