import json

import cv2
import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.drivers.vision.lens import Lens, write_lens
from airbearing.drivers.vision.recordings import Frame
from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity
from airbearing.tools.camera import tracking
from airbearing.tools.commands.track import command

SIZE = (320, 240)


def frames(*scenes, **settings):
    imager = Imager(SIZE, Sensitivity(**settings), np.random.default_rng(0))
    return [imager.expose([Light(x, y, 200.0) for x, y in scene]) for scene in scenes]


def save(folder, images):
    folder.mkdir()
    for index, image in enumerate(images):
        (folder / f"shot {index}.PNG").write_bytes(cv2.imencode(".png", image)[1].tobytes())
    return folder


def lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def places(line):
    return [(beacon["x_px"], beacon["y_px"]) for beacon in line["beacons"]]


def beacons_in_pictures(images):
    setup = tracking.Setup()
    results = list(tracking.track((Frame(image, i * 10**8) for i, image in enumerate(images)), setup))
    stills = tracking.are_stills(results)
    return [len(tracking.describe(result, setup, stills)["beacons"]) for result in results]


def test_a_folder_of_unrelated_pictures_in_natural_order(cli, tmp_path):
    scenes = [[place] for place in np.random.default_rng(0).uniform(20, 220, (12, 2))]
    scenes[4] = []
    folder = save(tmp_path / "prises de vue é", frames(*scenes, bits=16))
    (folder / "notes.txt").write_text("not a picture")
    found = lines(cli("track", folder, "--json"))
    assert [line["frame"] for line in found] == list(range(12))
    for line, scene in zip(found, scenes, strict=True):
        np.testing.assert_allclose(places(line), scene, atol=0.06)


def test_in_a_sequence_a_beacon_shows_from_its_first_frame_and_a_glint_never():
    beacon, glint = (100.0, 100.0), (250.0, 50.0)
    scenes = [[], [glint], [], [], [], [beacon], [beacon], [beacon, glint], [beacon], []]
    assert beacons_in_pictures(frames(*scenes)) == [0, 0, 0, 0, 0, 1, 1, 1, 1, 0]


def test_crowded_unrelated_pictures_lose_no_spot():
    rng = np.random.default_rng(0)
    grid = np.array([(x, y) for x in (40, 80, 120, 160) for y in (40, 80, 120)])
    assert (
        beacons_in_pictures(frames(*(grid + rng.uniform(-12, 12, grid.shape) for _ in range(30))))
        == [12] * 30
    )


def test_a_sequence_that_freezes_loses_its_beacon():
    images = frames(*[[(50.0, 60.0)]] * 5)
    assert beacons_in_pictures(images + images[-1:] * 8) == [1] * 10 + [0] * 3


def test_one_picture_is_enough_and_so_are_copies_of_it():
    assert beacons_in_pictures(frames([(50.0, 60.0)])) == [1]
    assert beacons_in_pictures(frames([(50.0, 60.0)]) * 20) == [1] * 20


def test_a_video_with_a_calibration_an_array_and_marked_frames(cli, tmp_path):
    lens = Lens.ideal(SIZE, 0.7, (-0.2, 0.05))
    write_lens(tmp_path / "lens.xml", lens, 0.1)
    leds_m = np.array([(0.0, 0.1, 0.0), (0.0, 0.0, 0.0), (0.0, -0.2, 0.0)])
    video = cv2.VideoWriter(str(tmp_path / "run.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 25, SIZE, False)
    for image in frames(*(lens.pixels(leds_m + np.array([2.0, 0.01 * i, 0.3])) for i in range(20))):
        video.write(image)
    video.release()
    options = [word for led in leds_m for word in ("--led", ",".join(map(str, led)))]
    found = lines(cli("track", "run.avi", "--json", "--calibration", "lens.xml", "--out", "marked", *options))
    assert [len(line["beacons"]) for line in found] == [3] * 20
    assert [beacon["led"] for beacon in found[-1]["beacons"]] == [0, 1, 2]
    target = found[-1]["target"]
    assert (target["azimuth_rad"], target["elevation_rad"]) == pytest.approx(
        np.arctan([0.095, 0.15]), abs=5e-4
    )
    assert target["azimuth_rate_rad_s"] == pytest.approx(0.125, abs=0.005)
    assert cv2.imread(str(tmp_path / "marked" / "frame_000019.png")).shape == (240, 320, 3)

    (tmp_path / "cut.avi").write_bytes((tmp_path / "run.avi").read_bytes()[:30_000])
    assert "cut off" in cli("track", "cut.avi", status=2).stderr


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("absent.mp4", {}, "no such file"),
        ("junk.mp4", {}, "cannot be read as a video"),
        ("junk.png", {}, "cannot be read as a picture"),
        ("empty", {}, "holds no pictures"),
        ("good", {"calibration": "large.yaml"}, "frame size 640×480, but the frames are 320×240"),
        ("good", {"colour": "gren"}, "did you mean 'green'"),
        ("good", {"led": ["1,2"]}, "X,Y,Z"),
    ],
)
def test_bad_input_is_refused_with_the_cause(tmp_path, monkeypatch, source, options, cause):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "good", frames([]))
    (tmp_path / "empty").mkdir()
    for name in ("junk.mp4", "junk.png"):
        (tmp_path / name).write_bytes(b"junk" * 100)
    write_lens(tmp_path / "large.yaml", Lens.ideal((640, 480), 0.7), 0.1)
    with pytest.raises(InputError, match=cause):
        command(source, **options)


def test_a_missing_camera_exits_2_with_one_line(cli):
    (message,) = cli("track", "/dev/video987", status=2).stderr.splitlines()
    assert "camera /dev/video987 cannot be opened" in message
