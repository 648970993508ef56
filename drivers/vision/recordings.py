"""Frames from files: a video, one picture, or a folder of pictures."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from airbearing.core.errors import InputError
from airbearing.drivers.vision.search import Image

_PICTURE_ENDINGS = {".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".pgm", ".ppm", ".pnm", ".webp"}
_DEFAULT_RATE_HZ = 30.0
_MAX_PICTURE_BYTES = 1 << 29

# OpenCV and FFmpeg would print their own complaints over ours.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


class Frame(NamedTuple):
    image: Image
    t_ns: int
    """The middle of the exposure: from a recording's start, or on the clock of a live source."""
    name: str = ""


def holds_pictures(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in _PICTURE_ENDINGS


def _picture_files(folder: Path) -> list[Path]:
    """In natural order: frame_2 comes before frame_10."""

    def order(path: Path) -> list[int | str]:
        parts = re.split("([0-9]+)", path.name.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    paths = [
        p for p in folder.iterdir() if p.suffix.lower() in _PICTURE_ENDINGS and not p.name.startswith(".")
    ]
    if not paths:
        raise InputError(f"{folder}: holds no pictures ({', '.join(sorted(_PICTURE_ENDINGS))})")
    return sorted(sorted(paths), key=order)


def _read_picture(path: Path) -> Image:
    """Grey or colour, 8 or 16 bits, and as the sensor took it: a photograph's orientation tag is ignored."""
    try:
        if path.stat().st_size > _MAX_PICTURE_BYTES:
            raise InputError(f"{path}: is larger than the limit of {_MAX_PICTURE_BYTES >> 20} MiB")
        flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR | cv2.IMREAD_IGNORE_ORIENTATION
        image = cv2.imdecode(np.frombuffer(path.read_bytes(), np.uint8), flags)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"{path}: cannot be read as a picture; it is damaged, or of another format")
    if image.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{path}: has pixels of type {image.dtype}; only 8 and 16 bits, unsigned, are read")
    return image


def recorded_frames(path: Path, rate_hz: float | None = None) -> Iterator[Frame]:
    """`rate_hz` gives pictures their times, and overrules a video's own stamps."""
    if holds_pictures(path):
        for index, file in enumerate(_picture_files(path) if path.is_dir() else [path]):
            yield Frame(_read_picture(file), round(1e9 * index / (rate_hz or _DEFAULT_RATE_HZ)), file.name)
    else:
        yield from _video_frames(path, rate_hz)


def _video_frames(path: Path, rate_hz: float | None) -> Iterator[Frame]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file or folder")
    video = cv2.VideoCapture(str(path.resolve()), cv2.CAP_FFMPEG)
    try:
        own_rate_hz, promised = video.get(cv2.CAP_PROP_FPS), video.get(cv2.CAP_PROP_FRAME_COUNT)
        period_s = 1.0 / (own_rate_hz if 0.0 < own_rate_hz < 1e6 else _DEFAULT_RATE_HZ)
        count, start_s, t_s = 0, 0.0, -period_s
        # FFmpeg would play a text file as pictures of its letters.
        is_text = video.get(cv2.CAP_PROP_FOURCC) == int.from_bytes(b"ansi", "little")
        while not is_text and (taken := video.read())[0]:
            stamp_s = video.get(cv2.CAP_PROP_POS_MSEC) / 1e3
            start_s = start_s if count else stamp_s
            # The last frames out of a decoder may have no stamp.
            t_s = stamp_s - start_s if stamp_s - start_s > t_s else t_s + period_s
            yield Frame(taken[1], round(1e9 * (count / rate_hz if rate_hz else t_s)))
            count += 1
    finally:
        video.release()
    if count == 0:
        raise InputError(f"{path}: cannot be read as a video or a picture")
    # Other formats only estimate their length. An AVI counts the frames that its recorder skipped.
    if path.suffix.lower() in (".avi", ".mp4") and max(count, t_s / period_s + 1) < 0.9 * promised - 2:
        raise InputError(
            f"{path}: is cut off or damaged: only {count} of its {promised:.0f} frames can be read"
        )
