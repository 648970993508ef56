"""`airbearing track`."""

import itertools
import json
import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from airbearing.core.errors import InputError

_PATIENCE_S = 3.0


@cache
def _say_compiling() -> None:
    print("Compiling the tracker for this machine; this is done once.", file=sys.stderr)


def command(
    source: Annotated[
        str,
        typer.Argument(
            help="A camera's number or device, a video, a picture, a folder of them, or tcp://HOST:PORT."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print a line of JSON for each frame.")] = False,
    out: Annotated[
        Path | None, typer.Option(help="A new folder for the frames with the tracker's marks.")
    ] = None,
    calibration: Annotated[Path | None, typer.Option(help="An OpenCV calibration file; adds angles.")] = None,
    fov_deg: Annotated[
        float | None, typer.Option(help="Without one: the field of view across the width.")
    ] = None,
    led: Annotated[
        list[str] | None, typer.Option(metavar="X,Y,Z", help="An LED of the target in metres; 3 to 8 times.")
    ] = None,
    colour: Annotated[str, typer.Option(help="any, red, green or blue.")] = "any",
    max_radius_px: Annotated[
        float | None, typer.Option(help="A larger light is a lamp; by default 7.")
    ] = None,
    min_brightness: Annotated[
        float | None,
        typer.Option(
            help="The least height above the background, in counts; by default it follows the scene."
        ),
    ] = None,
    markers: Annotated[
        str | None,
        typer.Option(metavar="FAMILY", help="Find printed markers instead: 4x4_50, apriltag_36h11, …"),
    ] = None,
    marker_size_mm: Annotated[
        float | None, typer.Option(help="The side of their black squares; adds poses.")
    ] = None,
    stills: Annotated[
        bool | None,
        typer.Option(
            "--stills/--sequence", help="Whether frames are unrelated. A folder's are judged by their spots."
        ),
    ] = None,
    frames: Annotated[int | None, typer.Option(min=1, help="Stop after this many frames.")] = None,
    rate_hz: Annotated[
        float | None, typer.Option(help="The frame rate of pictures, or to ask of a camera.")
    ] = None,
    exposure_ms: Annotated[float | None, typer.Option(help="A camera's exposure.")] = None,
    gain: Annotated[float | None, typer.Option(help="A camera's gain, in its own units.")] = None,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="A camera's frame size.")] = None,
    format_: Annotated[
        str | None, typer.Option("--format", help="A camera's pixel format, such as MJPG.")
    ] = None,
) -> None:
    """Find beacons or printed markers in a camera, video or image folder."""
    from airbearing.core.kernels import compile_listeners
    from airbearing.drivers.vision.live import Capture, is_live, open_live
    from airbearing.drivers.vision.recordings import Frame, holds_pictures, recorded_frames
    from airbearing.tools.camera import marker_tracking, tracking
    from airbearing.tools.camera.options import family_named, numbers, parse_options
    from airbearing.tools.results import progress_bar, results_folder

    compile_listeners.append(lambda _: _say_compiling())
    size_px = size and numbers("--size", size, "WxH")
    capture = parse_options(
        Capture, exposure_ms=exposure_ms, gain=gain, rate_hz=rate_hz, size_px=size_px, format=format_
    )
    setup = parse_options(
        tracking.Setup,
        colour=colour,
        max_radius_px=max_radius_px,
        min_brightness=min_brightness,
        calibration=calibration and str(calibration),
        fov_deg=fov_deg,
        leds_m=[numbers("--led", text, "X,Y,Z") for text in led or ()],
    )
    if markers and (led or max_radius_px or min_brightness or colour != "any"):
        raise InputError(
            "--led, --colour, --max-radius-px and --min-brightness are for beacons, not --markers"
        )
    if marker_size_mm is not None and not markers:
        raise InputError("--marker-size-mm needs --markers")
    printed = markers and parse_options(
        marker_tracking.MarkerSetup,
        markers=family_named(markers),
        marker_size_mm=marker_size_mm,
        calibration=setup.calibration,
        fov_deg=fov_deg,
    )
    feed: Iterable[Frame]
    if is_live(source):
        feed = open_live(source, capture).frames(_PATIENCE_S)
    else:
        feed = recorded_frames(Path(source), capture.rate_hz)
    feed, folder = itertools.islice(feed, frames), out and results_folder(out, "track")
    lines: Iterable[dict[str, Any]]
    if printed:
        lines = marker_tracking.track_markers(feed, printed, folder)
    else:
        results: Iterable[tracking.Result] = tracking.track(feed, setup, folder)
        if stills is None and not is_live(source) and holds_pictures(Path(source)):
            with progress_bar() as progress:
                results = list(progress.track(results, description="Reading pictures"))
            stills = tracking.are_stills(results)
        lines = (tracking.describe(result, setup, bool(stills)) for result in results)
    states: Counter[str] = Counter()
    with suppress(KeyboardInterrupt):
        for line in lines:
            print(json.dumps(line) if as_json else tracking.as_text(line), flush=True)
            states[line["state"]] += 1
    counts = ", ".join(f"{count} {state}" for state, count in states.items())
    print(f"{states.total()} {'unrelated pictures' if stills else 'frames'}: {counts}", file=sys.stderr)
