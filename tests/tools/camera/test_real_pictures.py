"""Photographs and videos that nobody here made."""

import itertools

import cv2
import numpy as np
import pytest

from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.recordings import recorded_frames
from airbearing.drivers.vision.spots import Look, find_spots
from airbearing.drivers.vision.tracker import State, Tracker
from airbearing.tools.camera import tracking
from airbearing.tools.camera.chessboard import Board, calibrate


def boards(opencv_doc, side):
    paths = sorted((opencv_doc / "examples/data").glob(f"{side}[01][0-9].jpg"))
    return [frame for path in paths for frame in recorded_frames(path)]


def video(opencv_doc, name, count=None):
    return itertools.islice(recorded_frames(opencv_doc / "examples/data" / name), count)


def test_the_infrared_leds_are_found_at_their_centres(shared):
    found = 0
    for frame in recorded_frames(shared / "captures/leds"):
        spots = np.array([spot[:2] for spot in find_spots(frame.image, Look())])
        bright = cv2.morphologyEx(
            (frame.image[..., 1] > 180).view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5))
        )
        centres = cv2.connectedComponentsWithStats(bright)[3][1:]
        leds = centres[(centres > (100, 110)).all(axis=1)]
        found += (np.linalg.norm(spots[:, None] - leds, axis=2).min(axis=1) < 3.0).sum()
    assert found == 8 * 14  # 13 that saturate in every frame, and a small one at the right


@pytest.mark.parametrize("whole_frame", [False, True])
def test_the_lock_stays_on_one_led_while_they_change_in_brightness(shared, whole_frame):
    tracker, places = Tracker(Lens.ideal((640, 480), 0.7), Look(), whole_frame=whole_frame), []
    for frame in recorded_frames(shared / "captures/leds"):
        sighting = tracker.update(frame.image, frame.t_ns)
        if sighting.state == State.LOCK:
            places.append(sighting.trails[sighting.fix.spots[0]].spot[:2])
    assert len(places) == 6
    assert np.ptp(places, axis=0).max() < 4


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("exposure", [1.0, 0.4])
def test_an_office_holds_no_beacon(opencv_doc, side, exposure):
    pictures = [cv2.convertScaleAbs(frame.image, alpha=exposure) for frame in boards(opencv_doc, side)]
    assert [find_spots(picture, Look()) for picture in pictures] == [[]] * 13


def test_a_street_holds_no_beacon_and_its_highlights_are_listed(opencv_doc):
    setup = tracking.Setup()
    results = tracking.track(video(opencv_doc, "vtest.avi", 20), setup)
    lines = [tracking.describe(result, setup, False) for result in results]
    assert {line["state"] for line in lines} == {"search"}
    assert all("too dim" in [light["reason"] for light in line["rejected"]] for line in lines)


def test_the_sky_between_leaves_is_no_beacon(opencv_doc):
    assert not any(find_spots(frame.image, Look()) for frame in video(opencv_doc, "tree.avi", 20))


def test_a_bright_beacon_in_that_street_is_held(opencv_doc):
    tracker, (y, x) = Tracker(Lens.ideal((768, 576), 0.7), Look()), np.mgrid[:576, :768]
    for index, frame in enumerate(video(opencv_doc, "vtest.avi", 20)):
        place = 200.3 + 3 * index, 450.6
        light = 500 * np.exp(-((x - place[0]) ** 2 + (y - place[1]) ** 2) / 8)
        sighting = tracker.update((frame.image + light[..., None]).clip(0, 255).astype(np.uint8), frame.t_ns)
        if index >= 2:
            assert sighting.trails[sighting.fix.spots[0]].spot[:2] == pytest.approx(place, abs=0.2)


def test_a_video_is_timed_by_its_own_stamps(opencv_doc):
    t_s = [frame.t_ns / 1e9 for frame in video(opencv_doc, "tree.avi")]
    assert len(t_s) == 68
    assert [*t_s[:3], t_s[-1]] == pytest.approx([0, 11 / 15, 17 / 15, 443 / 15], abs=1e-3)
    steps_s = np.diff([frame.t_ns / 1e9 for frame in video(opencv_doc, "Megamind.avi")])
    assert steps_s == pytest.approx(1 / 23.976, abs=1e-3)


def test_every_board_is_found_and_the_lens_is_opencvs_own(opencv_doc):
    result = calibrate(boards(opencv_doc, "left"), Board(corners=(9, 6)))
    assert (len(result.used), result.left_out) == (13, {})
    assert result.lens.focal_px == pytest.approx(535.9, rel=0.01)  # left_intrinsics.yml
