"""Frames as they are taken: from a camera, or over ZeroMQ. A slow reader always gets the newest."""

import re
import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Protocol, TypeAlias

import cv2
import msgspec
import numpy as np
import zmq
from msgspec import Meta

from airbearing.core import sockets
from airbearing.core.errors import InputError, RunError
from airbearing.core.tables import NonNegative, Positive, Table, Tidy
from airbearing.drivers.vision.lens import Size
from airbearing.drivers.vision.recordings import Frame

MAX_FRAME_BYTES = 1 << 26
_POLL_S = 0.05
_REOPEN_S = 0.2
_V4L2_MANUAL_EXPOSURE = 1
_V4L2_EXPOSURE_STEP_S = 1e-4
_TIMED_FRAMES = (5, 35)
"""The rate is measured between these. The first frames of a stream come unevenly."""

PixelFormat = Annotated[str, Meta(pattern="^[A-Za-z0-9]{3,4}$"), Tidy(str.upper)]
Warn: TypeAlias = Callable[[str], None]


def to_terminal(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr, flush=True)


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
    format: PixelFormat | None = None


def is_live(source: str) -> bool:
    """Whether `source` is an address, a device or a camera's number, and not a recording."""
    named_live = re.match(r"(tcp|ipc)://|/dev/|[0-9]{1,3}$", source)
    return bool(named_live) and not (Path(source).is_dir() or Path(source).is_file())


def open_live(source: str, capture: Capture, warn: Warn = to_terminal) -> "Newest":
    return Newest(ZmqFeed(source) if "://" in source else CameraFeed(source, capture, warn), source)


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

    def __init__(self, source: str, capture: Capture, warn: Warn = to_terminal) -> None:
        self._source, self._capture = source, capture
        self._warn: Warn = lambda text: warn(f"camera {source} {text}")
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
        # The sizes on offer depend on the format, and the rates on both.
        if capture.format:
            self._camera.set(cv2.CAP_PROP_FOURCC, int.from_bytes(capture.format.ljust(4).encode(), "little"))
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
        self._read_back()

    def _read_back(self) -> None:
        """A driver answers a request with the nearest thing that it has, and OpenCV calls that success."""
        asked, get = self._capture, self._camera.get
        code = (int(get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little")
        format_ = "".join(filter(str.isalnum, code.decode("ascii", "ignore"))) or "an unnamed format"
        size_px = round(get(cv2.CAP_PROP_FRAME_WIDTH)), round(get(cv2.CAP_PROP_FRAME_HEIGHT))
        self._rate_hz, gain = get(cv2.CAP_PROP_FPS), get(cv2.CAP_PROP_GAIN)
        manual = get(cv2.CAP_PROP_AUTO_EXPOSURE) == _V4L2_MANUAL_EXPOSURE
        exposure_s = max(get(cv2.CAP_PROP_EXPOSURE), 0.0) * _V4L2_EXPOSURE_STEP_S if manual else 0.0
        if asked.format and format_ != asked.format:
            self._warn(f"gives {format_}, not the format {asked.format} that was asked for")
        if asked.size_px and size_px != asked.size_px:
            self._warn("gives frames of {}×{}, not {}×{}".format(*size_px, *asked.size_px))
        if asked.rate_hz and self._rate_hz > 0 and abs(self._rate_hz / asked.rate_hz - 1.0) > 0.02:
            advice = "; the format MJPG may be faster" * (format_ != "MJPG" and self._rate_hz < asked.rate_hz)
            self._warn(
                f"gives a rate of {self._rate_hz:.4g} Hz in {format_}, not {asked.rate_hz:g} Hz{advice}"
            )
        if asked.exposure_s and abs(exposure_s - asked.exposure_s) > 0.02 * asked.exposure_s + 5e-5:
            granted = f"an exposure of {1e3 * exposure_s:.3g} ms" if manual else "an automatic exposure"
            self._warn(f"has {granted}, not {1e3 * asked.exposure_s:g} ms")
        if asked.gain is not None and abs(gain - asked.gain) > 0.5:
            self._warn(f"has a gain of {gain:g}, not {asked.gain:g}")
        self._half_exposure_ns = round(0.5e9 * exposure_s)
        self._stamps_the_start = _driver_of(self._source) in ("uvcvideo", "")
        self._stamps_ns: list[int] = []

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
        stamped = 0 <= now_ns - stamp_ns < 1e9
        self._check_rate(stamp_ns if stamped else now_ns)
        if stamped and self._stamps_the_start:
            return Frame(image, min(stamp_ns + self._half_exposure_ns, now_ns - self._half_exposure_ns))
        return Frame(image, (stamp_ns if stamped else now_ns) - self._half_exposure_ns)

    def _check_rate(self, t_ns: int) -> None:
        """In poor light a webcam lengthens its exposure, and still reports the rate that it was set to."""
        first, last = _TIMED_FRAMES
        if len(self._stamps_ns) <= last:
            self._stamps_ns.append(t_ns)
            if len(self._stamps_ns) > last:
                rate_hz = 1e9 * (last - first) / max(t_ns - self._stamps_ns[first], 1)
                promised_hz = self._rate_hz if self._rate_hz > 0 else self._capture.rate_hz or 0.0
                if rate_hz < 0.85 * promised_hz:
                    self._warn(f"sends at {rate_hz:.3g} Hz, not {promised_hz:.4g} Hz; try a shorter exposure")

    def close(self) -> None:
        self._camera.release()


def _driver_of(source: str) -> str:
    """Empty if unknown. That of USB cameras stamps the start of the exposure, and most others its end."""
    name = f"video{int(source)}" if source.isdecimal() else Path(source).resolve().name
    link = Path("/sys/class/video4linux", name, "device/driver")
    return link.resolve().name if link.exists() else ""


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
