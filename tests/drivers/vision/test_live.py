import itertools
import threading
import time

import cv2
import msgpack
import numpy as np
import pytest
import zmq

from airbearing.core import sockets
from airbearing.core.errors import InputError, RunError
from airbearing.drivers.vision.live import CameraFeed, Capture, Newest, open_live, pack_frame, unpack_frame
from airbearing.drivers.vision.recordings import Frame

IMAGE = np.arange(12 * 16, dtype=np.uint8).reshape(12, 16)


class Burst:
    """Gives fifty frames at once, and then no more."""

    def __init__(self):
        self.count, self.drained = itertools.count(), threading.Event()

    def take(self):
        if (number := next(self.count)) < 50:
            return Frame(IMAGE, number)
        self.drained.set()
        return time.sleep(0.005)

    def close(self):
        pass


class Webcam:
    """Stands in for cv2.VideoCapture on a USB camera, which grants the nearest thing that it has."""

    def __init__(self, refuses=None):
        self.settings, self.refuses = [], refuses
        self.stamp_ns = time.monotonic_ns()
        self.isOpened, self.release = lambda: True, lambda: None

    def set(self, setting, value):
        self.settings.append((setting, value))
        return setting != self.refuses

    def get(self, setting):
        asked = dict(self.settings)
        compressed = asked.get(cv2.CAP_PROP_FOURCC) == cv2.VideoWriter.fourcc(*"MJPG")
        return {
            cv2.CAP_PROP_POS_MSEC: self.stamp_ns / 1e6,
            cv2.CAP_PROP_FOURCC: cv2.VideoWriter.fourcc(*"MJPG" if compressed else "YUYV"),
            cv2.CAP_PROP_FPS: min(asked.get(cv2.CAP_PROP_FPS, 30), 30 if compressed else 10),
            cv2.CAP_PROP_FRAME_WIDTH: 1280,
            cv2.CAP_PROP_FRAME_HEIGHT: 720,
            cv2.CAP_PROP_EXPOSURE: max(asked.get(cv2.CAP_PROP_EXPOSURE, 156), 30),
            cv2.CAP_PROP_GAIN: min(asked.get(cv2.CAP_PROP_GAIN, 0), 100),
        }.get(setting, asked.get(setting, 3))

    def read(self):
        return True, IMAGE


def test_a_slow_reader_gets_the_newest_frame_and_then_learns_of_the_silence():
    feed = Burst()
    newest = Newest(feed, "burst")
    assert feed.drained.wait(20)
    frames = newest.frames(0.05)
    assert next(frames).t_ns == 49
    with pytest.raises(RunError, match="no frame"):
        next(frames)


@pytest.mark.parametrize(
    "image", [IMAGE, IMAGE.astype(np.uint16) * 300, np.dstack([IMAGE, IMAGE // 2, IMAGE])]
)
def test_frames_cross_zeromq_unchanged(image):
    with sockets.bind(zmq.PUB, "tcp://127.0.0.1:0") as publisher:
        newest = open_live(publisher.last_endpoint.decode(), Capture())
        for _ in range(1000):
            publisher.send(pack_frame(Frame(image, 123)))
            if frame := newest.take(0.02):
                break
        newest.close()
    assert (frame.t_ns, frame.image.dtype) == (123, image.dtype)
    np.testing.assert_array_equal(frame.image, image)


def test_the_documented_message_is_read_and_a_wrong_one_is_named():
    message = {"format": 1, "width": 16, "height": 12, "pixels": IMAGE.tobytes()}
    np.testing.assert_array_equal(unpack_frame(msgpack.packb(message)).image, IMAGE)
    for wrong in (
        b"\xc1",
        b"",
        msgpack.packb(message | {"width": 15}),
        msgpack.packb(message | {"format": 2}),
    ):
        with pytest.raises(InputError, match="not a camera frame"):
            unpack_frame(wrong)


def test_exposure_is_set_by_hand_and_frames_are_stamped_at_its_middle(monkeypatch):
    webcam = Webcam()
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: webcam)
    monkeypatch.setattr(time, "monotonic_ns", lambda: webcam.stamp_ns + 30_000_000)
    frame = CameraFeed("0", Capture(exposure_s=0.004)).take()
    assert webcam.settings == [(cv2.CAP_PROP_AUTO_EXPOSURE, 1), (cv2.CAP_PROP_EXPOSURE, 40)]
    assert frame.t_ns == pytest.approx(webcam.stamp_ns + 2_000_000, abs=1000)


@pytest.mark.parametrize(
    ("asked", "warning"),
    [
        ({"rate_hz": 30}, "10 Hz in YUYV, not 30 Hz; the format MJPG"),
        ({"rate_hz": 30, "format": "MJPG", "size_px": (1280, 720), "exposure_s": 0.004, "gain": 5}, None),
        ({"format": "GREY"}, "gives YUYV, not the format GREY"),
        ({"size_px": (1280, 1024)}, "1280×720, not 1280×1024"),
        ({"exposure_s": 0.001}, "exposure of 3 ms, not 1 ms"),
        ({"gain": 200}, "gain of 100, not 200"),
    ],
)
def test_what_was_granted_is_read_back(monkeypatch, asked, warning):
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: Webcam())
    warnings = []
    CameraFeed("0", Capture(**asked), warnings.append)
    assert [warning in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize(("period_ms", "count"), [(100, 0), (200, 1)])
def test_a_camera_that_sends_more_slowly_than_it_says_is_named_once(monkeypatch, period_ms, count):
    webcam, warnings = Webcam(), []
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: webcam)
    monkeypatch.setattr(time, "monotonic_ns", lambda: webcam.stamp_ns + 30_000_000)
    feed = CameraFeed("0", Capture(), warnings.append)
    for _ in range(100):
        webcam.stamp_ns += period_ms * 10**6
        feed.take()
    assert ["sends at 5 Hz, not 10 Hz" in text for text in warnings] == [True] * count


def test_a_setting_that_the_camera_refuses_is_named(monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: Webcam(refuses=cv2.CAP_PROP_GAIN))
    with pytest.raises(InputError, match="gain"):
        CameraFeed("0", Capture(gain=3.0))
