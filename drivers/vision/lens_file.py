"""What a calibration file says, whichever tool wrote it: OpenCV, ROS, Kalibr or a lab's own script."""

import json
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import cv2

from airbearing.core.errors import InputError
from airbearing.core.files import read_text

FORMAT = 1
MATRIX_KEYS = ("camera_matrix", "cameraMatrix", "K", "mtx", "intrinsic_matrix", "intrinsics")
DISTORTION_KEYS = ("distortion_coefficients", "distortion_coeffs", "dist_coeffs", "dist_coeff", "D", "dist")
_MAX_BYTES = 1 << 22
_MOST_ITEMS = 100
"""That are looked at under one key. YAML's aliases can make a short file stand for billions."""


class Calibration(NamedTuple):
    """Each is empty if the file lacks it. What is no number is NaN."""

    matrix: list[float]
    distortion: list[float]
    size: list[float]
    models: list[str]
    """The names that it gives its models of projection and distortion."""


def read_calibration(path: Path) -> Calibration:
    document = _folded(_parsed(path))
    if (number := _numbers(document, "format")) and number[0] > FORMAT:
        raise InputError(f"{path}: has format {number[0]:g}, but this release reads up to {FORMAT}")
    if not _numbers(document, *MATRIX_KEYS):
        cameras = {name: table for name, table in document.items() if _numbers(_folded(table), *MATRIX_KEYS)}
        if len(cameras) > 1:
            raise InputError(f"{path}: has the cameras {', '.join(cameras)}; copy one to a file of its own")
        document = _folded(next(iter(cameras.values()), {}))
    matrix, distortion = _numbers(document, *MATRIX_KEYS), _numbers(document, *DISTORTION_KEYS)
    if len(matrix) == 4 and _numbers(document, "intrinsics"):
        fx, fy, cx, cy = matrix
        matrix = [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]
    names = (document.get(key) for key in ("cameramodel", "distortionmodel"))
    models = [name.lower() for name in names if name and isinstance(name, str)]
    models += ["fisheye"] * (_numbers(document, "fisheye_model") == [1])
    if "none" in models:
        distortion = distortion or [0.0] * 5
    size = _numbers(document, "image_width") + _numbers(document, "image_height")
    if "header" in document:  # A ROS message. Elsewhere a bare width may be the chessboard's.
        size = size or _numbers(document, "width") + _numbers(document, "height")
    return Calibration(matrix, distortion, size or _numbers(document, "resolution"), models)


def _parsed(path: Path) -> object:
    import yaml

    text = read_text(path, _MAX_BYTES).replace("\xa0", " ").strip("\n\x1a")
    start, reason = text.lstrip(), ""
    try:
        if start.startswith("{"):
            return json.loads(text)
        if not start.startswith("<"):
            plain = re.sub(r"(?m)^ *%YAML.*", "", text).expandtabs()  # OpenCV misspells that line.
            # This loader builds nothing from a tag, and leaves numbers such as 1e-05 for us to read.
            document = next(yaml.load_all(plain, yaml.BaseLoader), None)
            if isinstance(document, dict):
                return document
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        reason = f": line {mark.line + 1}: {getattr(error, 'problem', '')}" if mark else f": {error}"
    # OpenCV alone reads its XML, and it writes and takes some things that are neither YAML nor JSON.
    try:
        own = start if start.startswith(("%YAML", "<", "{")) else f"%YAML:1.0\n---\n{start}"
        file = cv2.FileStorage(own, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        return _from_opencv(file.root())
    except (cv2.error, SystemError, RecursionError, UnicodeError):
        raise InputError(f"{path}: is not a calibration file in YAML, XML or JSON{reason}") from None


def _from_opencv(node: cv2.FileNode) -> object:
    if node.isMap():
        return {key: _from_opencv(node.getNode(key)) for key in node.keys()}  # noqa: SIM118
    if node.isSeq():
        return [_from_opencv(node.at(index)) for index in range(min(node.size(), _MOST_ITEMS))]
    return node.real() if node.isReal() or node.isInt() else node.string()


def _fold(key: str) -> str:
    return key.lower().replace("_", "").replace(" ", "")


def _folded(table: object) -> dict[str, Any]:
    return {_fold(str(key)): value for key, value in table.items()} if isinstance(table, dict) else {}


def _numbers(table: dict[str, Any], *keys: str) -> list[float]:
    """Under the first of these keys that has any."""
    for key in keys:
        items = islice(_walk(table.get(_fold(key), [])), _MOST_ITEMS)
        if numbers := [number for number in items if number is not None]:
            return numbers
    return []


def _walk(value: object) -> Iterator[float | None]:
    """None for each list or table, so that the count of items bounds the work."""
    if isinstance(value, dict | list):
        yield None
        for item in value if isinstance(value, list) else [_folded(value).get("data", [])]:
            yield from _walk(item)
    else:
        try:
            yield float(str(value).replace("−", "-"))
        except ValueError:
            yield math.nan
