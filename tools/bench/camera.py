"""The tracker's speed and accuracy, on rendered frames."""

import itertools
import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

import cv2
import numpy as np
import zmq

from airbearing.core import sockets
from airbearing.drivers.vision.lens import Lens, Size
from airbearing.drivers.vision.live import Capture, open_live, pack_frame
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.spots import Look, find_spots
from airbearing.drivers.vision.tracker import State, Tracker
from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity
from airbearing.tools.bench._timing import timed_s
from airbearing.tools.bench.figure import Figure

_LARGE, _SMALL = (1280, 1024), (640, 480)
_STREAM_HZ = 400
_STEP_NS = 10**9 // _STREAM_HZ


def measure(quick: bool) -> list[Figure]:
    return [
        *_speed(200 if quick else 2000),
        _stream(1.0 if quick else 10.0),
        *_accuracy(50 if quick else 1000),
    ]


def _imager(size: Size, blur_px: float = 2.0) -> Imager:
    sensitivity = Sensitivity(blur_px=blur_px, read_noise=2.0, electrons_per_count=1e9)
    return Imager(size, sensitivity, np.random.default_rng(0))


def _tracker(size: Size) -> Tracker:
    return Tracker(Lens.ideal(size, 0.7, (-0.2, 0.05)), Look())


def _circling(size: Size, count: int = 32) -> list[Image]:
    imager, places = _imager(size), 4.0 * np.exp(2j * np.pi * np.arange(count) / count)
    return [imager.expose([Light(400.0 + place.real, 300.0 + place.imag, 200.0)]) for place in places]


def _median_ms(work: Callable[[Image], object], images: list[Image], count: int) -> float:
    times_s = [timed_s(partial(work, image)) for image in itertools.islice(itertools.cycle(images), count)]
    return 1e3 * float(np.median(times_s))


def _speed(count: int) -> list[Figure]:
    images, tracker, clock = _circling(_LARGE), _tracker(_LARGE), itertools.count(0, _STEP_NS)

    def contours(image: Image) -> object:
        bright = cv2.threshold(image, 100, 255, cv2.THRESH_BINARY)[1]
        return cv2.findContours(bright, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)

    lens = tracker.lens
    search_ms = _median_ms(lambda image: Tracker(lens, Look()).update(image, 0), images, count)
    locked_ms = _median_ms(lambda image: tracker.update(image, next(clock)), images, count)
    yardstick = (
        f"median; OpenCV's threshold and findContours alone: {_median_ms(contours, images, count):.2f} ms"
    )
    return [
        Figure("Beacon search, 1280×1024", search_ms, "ms", at_most=1.0, detail=yardstick),
        Figure(
            "Locked frame, 1280×1024",
            locked_ms,
            "ms",
            at_most=0.15,
            detail="median; pixels to angles and rates",
        ),
    ]


def _publish(parent: Connection) -> None:
    images = _circling(_SMALL)
    with sockets.bind(zmq.PUB, "tcp://127.0.0.1:0", queue=16) as socket:
        parent.send(socket.getsockopt_string(zmq.LAST_ENDPOINT))
        start_ns = time.monotonic_ns()
        for index, image in enumerate(itertools.cycle(images)):
            time.sleep(max(start_ns + index * _STEP_NS - time.monotonic_ns(), 0) / 1e9)
            socket.send(pack_frame(Frame(image, index * _STEP_NS)))
            if parent.poll():
                return


def _stream(duration_s: float) -> Figure:
    tracker = _tracker(_SMALL)
    idle_hz = _rate_hz(duration_s, lambda _: True)
    tracked_hz = _rate_hz(
        duration_s, lambda frame: tracker.update(frame.image, frame.t_ns).state == State.LOCK
    )
    detail = (
        f"sent at {_STREAM_HZ} Hz over ZeroMQ; a reader that does nothing takes {idle_hz:.1f} Hz, less 1%"
    )
    return Figure("Frames tracked in lock, 640×480", tracked_hz, "Hz", at_least=0.99 * idle_hz, detail=detail)


def _rate_hz(duration_s: float, counts: Callable[[Frame], bool]) -> float:
    """Another process publishes frames on the clock. The time runs from the first that counts."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    publisher = context.Process(target=_publish, args=(theirs,), daemon=True)
    publisher.start()
    theirs.close()
    counted_ns: list[int] = []
    for frame in open_live(ours.recv(), Capture()).frames(20.0):
        if counted_ns and frame.t_ns >= counted_ns[0] + duration_s * 1e9:
            break
        if counts(frame):
            counted_ns.append(frame.t_ns)
    ours.close()
    publisher.join()
    return len(counted_ns) / duration_s


def _accuracy(count: int) -> list[Figure]:
    figures, rng = [], np.random.default_rng(1)
    slope = np.linspace(0, 25, 64).astype(np.uint8)
    for blur_px in (1.0, 2.0, 3.0):
        imager, errors_px = _imager((64, 64), blur_px), []
        for x_px, y_px in rng.uniform(20.0, 44.0, (count, 2)):
            spots = find_spots(
                cv2.add(imager.expose([Light(x_px, y_px, 200.0)]), np.tile(slope, (64, 1))), Look()
            )
            errors_px.append(np.hypot(spots[0].x_px - x_px, spots[0].y_px - y_px) if spots else np.inf)
        rms_px = float(np.sqrt(np.mean(np.square(errors_px))))
        detail = "rms; 200 counts over a slope, noise 2, 0.5% hot pixels; the Cramér-Rao bound is 0.011"
        figures.append(Figure(f"Centroid error, σ {blur_px:g} px", rms_px, "px", at_most=0.03, detail=detail))
    return figures
