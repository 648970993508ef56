"""Runs the tracker over a source, and words what it saw in each frame."""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cv2

from airbearing.core.errors import InputError, RunError
from airbearing.drivers.vision.lens import FieldOfView, Lens, Size, read_lens
from airbearing.drivers.vision.marks import marked
from airbearing.drivers.vision.patterns import Fix, Leds, pattern_of
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.rejections import Rejection, glint, rejections
from airbearing.drivers.vision.search import Image
from airbearing.drivers.vision.spots import Look, Spot
from airbearing.drivers.vision.tracker import Sighting, State, Tracker
from airbearing.drivers.vision.trails import FRAMES_TO_CONFIRM

_STAND_IN_FOV_RAD = math.radians(40.0)
_SMOOTH_PX = 4.0
_EFFORT, _EFFORT_FOR_A_FILE = 32, 256


class LensOptions(Look, kw_only=True):
    calibration: str | None = None
    fov_rad: FieldOfView | None = None

    @property
    def knows_angles(self) -> bool:
        return self.calibration is not None or self.fov_rad is not None

    def lens(self, size: Size) -> Lens:
        fov_rad = self.fov_rad or _STAND_IN_FOV_RAD
        return read_lens(Path(self.calibration), size) if self.calibration else Lens.ideal(size, fov_rad)


class Setup(LensOptions, kw_only=True):
    leds_m: Leds = ()

    def __post_init__(self) -> None:
        if self.leds_m and not self.knows_angles:
            raise ValueError("--led needs --calibration or --fov-deg")

    def tracker(self, size: Size) -> Tracker:
        return Tracker(self.lens(size), self, self.leds_m, whole_frame=True)


class Result(NamedTuple):
    number: int
    name: str
    lens: Lens
    sighting: Sighting
    spots: list[Spot]
    """Where each of the sighting's trails was in this frame."""
    surprises_px: list[float]
    rejected: list[Rejection]

    @property
    def lasting(self) -> list[bool]:
        return [trail.confirmed for trail in self.sighting.trails]


def track(frames: Iterable[Frame], setup: Setup, marked_folder: Path | None = None) -> Iterator[Result]:
    """Each result comes two frames late, when it is known which of its spots last."""
    waiting: deque[Result] = deque()
    tracker = None
    try:
        for index, frame in enumerate(frames):
            size = frame.image.shape[1], frame.image.shape[0]
            if tracker is None or tracker.lens.size != size:
                tracker = setup.tracker(size)
            sighting = tracker.update(frame.image, frame.t_ns)
            spots = [trail.spot for trail in sighting.trails]
            rejected = rejections(frame.image, setup, spots, _EFFORT_FOR_A_FILE if frame.name else _EFFORT)
            if marked_folder:
                save_frame(marked_folder, index, marked(frame.image, sighting, rejected))
            surprises_px = [trail.surprise_px for trail in sighting.trails if trail.confirmed]
            waiting.append(Result(index, frame.name, tracker.lens, sighting, spots, surprises_px, rejected))
            if len(waiting) == FRAMES_TO_CONFIRM:
                yield waiting.popleft()
    except (InputError, RunError):
        yield from waiting
        raise
    yield from waiting


def save_frame(folder: Path, number: int, picture: Image) -> None:
    (folder / f"frame_{number:06d}.png").write_bytes(cv2.imencode(".png", picture)[1].tobytes())


def are_stills(results: Sequence[Result]) -> bool:
    """Whether pictures are unrelated to each other, so that a spot seen once is no glint.

    Glints are rare. Of the frames with no lasting spot, few show one; of unrelated pictures, most do. Where
    spots of unrelated pictures fall near each other by chance, they do not move smoothly.
    """
    surprises_px = [surprise_px for result in results for surprise_px in result.surprises_px]
    if surprises_px and statistics.median(surprises_px) > _SMOOTH_PX:
        return True
    without_lasting = [result for result in results if not any(result.lasting)]
    return 3 * sum(bool(result.spots) for result in without_lasting) > len(without_lasting)


def describe(result: Result, setup: Setup, still: bool) -> dict[str, Any]:
    """A frame's line of JSON. The target's spots come first, then the others, the brightest first."""
    sighting, spots = result.sighting, result.spots
    tangents = result.lens.tangents([spot[:2] for spot in spots]) if spots else None
    fix, state = sighting.fix, sighting.state
    if still:
        fix = (
            None
            if tangents is None
            else pattern_of(setup.leds_m, result.lens.focal_px).recognise(tangents, None)
        )
        state = State.LOCK if fix else State.SEARCH
    leds = fix.spots if fix else ()
    shown = (
        index for index, lasting in enumerate(result.lasting) if (still or lasting) and index not in leds
    )
    beacons = []
    for index in itertools.chain((index for index in leds if index is not None), shown):
        beacons.append(spots[index]._asdict() | ({"led": leds.index(index)} if index in leds else {}))
        if setup.knows_angles and tangents is not None:
            beacons[-1] |= angles_of(tangents[index])
    line = {
        "frame": result.number,
        "beacons": beacons,
        "t_s": sighting.t_ns / 1e9,
        "state": state.name.lower(),
    }
    passing = [spot for spot, lasting in zip(spots, result.lasting, strict=True) if not (still or lasting)]
    line["rejected"] = [rejection.as_json() for rejection in (*map(glint, passing), *result.rejected)]
    line |= {"file": result.name} if result.name else {}
    line |= {"frozen": True} if sighting.frozen and not still else {}
    if setup.knows_angles and state in (State.LOCK, State.COAST):
        line["target"] = _target(fix, None if still else sighting)
    return line


def angles_of(tangents: Sequence[float]) -> dict[str, float]:
    return {"azimuth_rad": math.atan(tangents[0]), "elevation_rad": math.atan(tangents[1])}


def _target(fix: Fix | None, sighting: Sighting | None) -> dict[str, Any]:
    target: dict[str, Any] = {}
    if sighting:
        target |= {name: value for name, value in sighting._asdict().items() if "_rad" in name}
    if fix:
        target |= angles_of(fix.tangents) | {
            "range_m": fix.range_m,
            "roll_rad": fix.roll_rad,
            "quat": fix.quat,
        }
    return {name: value for name, value in target.items() if value is not None}


def as_text(line: dict[str, Any]) -> str:
    words = [f"{line['frame']:6d}  {line['state']:<6}"]
    words += ["frozen picture"] if "frozen" in line else []
    words += [f"({beacon['x_px']:8.3f}, {beacon['y_px']:8.3f}) px" for beacon in line["beacons"]]
    for marker in line.get("markers", ()):
        range_ = f" at {marker['range_m']:.3f} m" if "range_m" in marker else ""
        words.append(f"id {marker['id']} ({marker['x_px']:.2f}, {marker['y_px']:.2f}) px{range_}")
    target = line.get("target", {})
    for name in ("azimuth", "elevation", "roll"):
        if f"{name}_rad" in target:
            words.append(f"{name} {math.degrees(target[f'{name}_rad']):+.4f}°")
    words += [f"range {target['range_m']:.4f} m"] if "range_m" in target else []
    if line["rejected"] and not line["beacons"]:
        first = line["rejected"][0]
        options = "".join(
            f"; --{key.replace('_', '-')}" + ("" if value is True else f" {value}")
            for key, value in first["setting"].items()
        )
        words.append(f"passed over ({first['x_px']:.0f}, {first['y_px']:.0f}): {first['reason']}{options}")
    return "  ".join(words).rstrip()
