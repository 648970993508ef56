"""Frames as they are taken: from a camera, or over ZeroMQ. A slow reader always gets the newest."""

import re
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Protocol

import cv2
import msgspec
import numpy as np
import zmq
from msgspec import Meta

from airbearing.core import sockets
from airbearing.core.errors import InputError, RunError
from airbearing.core.tables import NonNegative, Positive, Table
from airbearing.drivers.vision.lens import Size
from airbearing.drivers.vision.recordings import Frame

MAX_FRAME_BYTES = 1 << 26
_POLL_S = 0.05
_REOPEN_S = 0.2
_V4L2_MANUAL_EXPOSURE = 1
_V4L2_EXPOSURE_STEP_S = 1e-4


class Feed(Protocol):
    def take(self) -> Frame | None:
        """Waits a short while for the next frame."""

    def close(self) -> None: ...


class Capture(Table, kw_only=True):
    """What to ask of a real camera. What is left out stays as it is."""

    exposure_s: Positive | None = None
    gain: NonNegative | None = None
    rate_hz: Positive | None = None
    size_px: Size | None = None


def is_live(source: str) -> bool:
    """Whether `source` is an address, a device or a camera's number, and not a recording."""
    named_live = re.match(r"(tcp|ipc)://|/dev/|[0-9]{1,3}$", source)
    return bool(named_live) and not (Path(source).is_dir() or Path(source).is_file())


def open_live(source: str, capture: Capture) -> "Newest":
    return Newest(ZmqFeed(source) if "://" in source else CameraFeed(source, capture), source)


class Newest:
    """Reads a feed in a thread, so that no queue of old frames builds up in a driver or a socket."""

    def __init__(self, feed: Feed, name: str) -> None:
        self._name = name
        self._frame: Frame | None = None
        self._error: Exception | None = None
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._read, args=(feed,), daemon=True)
        self._thread.start()

    def take(self, timeout_s: float) -> Frame | None:
        """The newest frame that has not been taken yet. Raises whatever ended the feed."""
        with self._changed:
            self._changed.wait_for(lambda: self._frame or self._error, timeout_s)
            frame, self._frame = self._frame, None
        if frame is None and self._error:
            raise self._error
        return frame

    def frames(self, patience_s: float) -> Generator[Frame, None, None]:
        started = False
        try:
            while frame := self.take(patience_s):
                started = True
                yield frame
        finally:
            self.close()
        if started:
            raise RunError(f"the camera at {self._name} has sent no frame for {patience_s:g} s")
        raise InputError(f"no camera at {self._name} sent a frame within {patience_s:g} s")

    def close(self) -> None:
        self._closing = True
        self._thread.join(1.0)

    def _read(self, feed: Feed) -> None:
        try:
            while not self._closing:
                if frame := feed.take():
                    with self._changed:
                        self._frame = frame
                        self._changed.notify()
        except Exception as error:
            with self._changed:
                self._error = error
                self._changed.notify()
        finally:
            feed.close()


class CameraFeed:
    """A Video4Linux camera. Its frames are stamped on the monotonic clock. Unplugged, it is awaited."""

    def __init__(self, source: str, capture: Capture) -> None:
        self._source, self._capture = source, capture
        self._half_exposure_ns = round(0.5e9 * (capture.exposure_s or 0.0))
        self._open()

    def _open(self) -> None:
        source, capture = self._source, self._capture
        self._camera = cv2.VideoCapture(int(source) if source.isdecimal() else source, cv2.CAP_V4L2)
        if not self._camera.isOpened():
            present = ", ".join(sorted(str(path) for path in Path("/dev").glob("video*")))
            hint = f"it is missing, in use, or not open to this user (found {present})"
            raise InputError(
                f"camera {source} cannot be opened: {hint if present else 'no camera is connected'}"
            )
        width_px, height_px = capture.size_px or (None, None)
        exposure = capture.exposure_s and max(round(capture.exposure_s / _V4L2_EXPOSURE_STEP_S), 1)
        for name, setting, value in (
            ("frame width", cv2.CAP_PROP_FRAME_WIDTH, width_px),
            ("frame height", cv2.CAP_PROP_FRAME_HEIGHT, height_px),
            ("frame rate", cv2.CAP_PROP_FPS, capture.rate_hz),
            ("manual exposure", cv2.CAP_PROP_AUTO_EXPOSURE, exposure and _V4L2_MANUAL_EXPOSURE),
            ("exposure", cv2.CAP_PROP_EXPOSURE, exposure),
            ("gain", cv2.CAP_PROP_GAIN, capture.gain),
        ):
            if value is not None and not self._camera.set(setting, value):
                self.close()
                raise InputError(f"camera {source} does not accept the {name} that was asked for")

    def take(self) -> Frame | None:
        taken, image = self._camera.read()
        now_ns = time.monotonic_ns()
        if not taken:
            self.close()
            time.sleep(_REOPEN_S)
            with suppress(InputError):
                self._open()
            return None
        # The driver's own stamp is from before the transfer, but not every driver uses the monotonic clock.
        stamp_ns = round(self._camera.get(cv2.CAP_PROP_POS_MSEC) * 1e6)
        return Frame(image, (stamp_ns if 0 <= now_ns - stamp_ns < 1e9 else now_ns) - self._half_exposure_ns)

    def close(self) -> None:
        self._camera.release()


class _Message(msgspec.Struct):
    """One frame as it is sent: rows from the top, channels blue, green, red, 16-bit pixels little-endian."""

    format: Literal[1]
    width: Annotated[int, Meta(gt=0)]
    height: Annotated[int, Meta(gt=0)]
    pixels: memoryview
    channels: Literal[1, 3] = 1
    bits: Literal[8, 16] = 8
    t_ns: int | None = None


def pack_frame(frame: Frame) -> bytes:
    image = np.ascontiguousarray(frame.image)
    shape = {"width": image.shape[1], "height": image.shape[0], "channels": 3 if image.ndim == 3 else 1}
    pixels = {"bits": 8 * image.itemsize, "pixels": image.data.cast("B")}
    return msgspec.msgpack.encode({"format": 1, "t_ns": frame.t_ns} | shape | pixels)


def unpack_frame(data: bytes | memoryview) -> Frame:
    """A frame that carries no time is stamped on arrival."""
    try:
        message = msgspec.msgpack.decode(data, type=_Message)
        image = np.frombuffer(message.pixels, f"<u{message.bits // 8}")
        image = image.reshape(message.height, message.width, message.channels)
    except ValueError as error:
        raise InputError(f"a message is not a camera frame: {error}") from None
    t_ns = time.monotonic_ns() if message.t_ns is None else message.t_ns
    return Frame((image if message.channels == 3 else image[:, :, 0]).copy(), t_ns)


class ZmqFeed:
    """Subscribes to a publisher of frames."""

    def __init__(self, address: str) -> None:
        self._socket = sockets.connect(zmq.SUB, address, MAX_FRAME_BYTES, queue=16)
        self._socket.subscribe(b"")

    def take(self) -> Frame | None:
        if not self._socket.poll(round(1000 * _POLL_S)):
            return None
        return unpack_frame(self._socket.recv(copy=False).buffer)

    def close(self) -> None:
        self._socket.close()
