"""`airbearing calibrate camera`."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from airbearing.core.errors import InputError
from airbearing.tools.commands._options import AsJson

_GOOD_COVERAGE = 0.6


def command(
    pictures: Annotated[Path, typer.Argument(help="A folder of chessboard pictures, or a video.")],
    corners: Annotated[
        str, typer.Option(metavar="WxH", help="The board's inner corners, across and down.")
    ] = "9x6",
    out: Annotated[Path, typer.Option(help="The new file: .yaml, .xml or .json.")] = Path("camera.yaml"),
    as_json: AsJson = False,
) -> None:
    """Make an OpenCV lens calibration from chessboard pictures."""
    from airbearing.drivers.vision.lens import write_lens
    from airbearing.drivers.vision.recordings import recorded_frames
    from airbearing.tools.camera.chessboard import Board, calibrate
    from airbearing.tools.camera.options import numbers, parse_options
    from airbearing.tools.results import progress_bar

    board = parse_options(Board, corners=numbers("--corners", corners, "WxH"))
    if out.exists():
        raise InputError(f"{out} exists, and results are never overwritten; give another --out")
    with progress_bar() as progress:
        result = calibrate(progress.track(recorded_frames(pictures), description="Finding the board"), board)
    lens = result.lens
    out.parent.mkdir(parents=True, exist_ok=True)
    write_lens(out, lens, result.rms_px)
    if as_json:
        figures = {name: value for name, value in result._asdict().items() if name != "lens"}
        fitted = {"camera_matrix": lens.matrix.tolist(), "distortion": lens.distortion.tolist()}
        print(json.dumps({"file": str(out), "size_px": lens.size} | fitted | figures))
        return
    for name, reason in result.left_out.items():
        print(f"Left out {name!r}: {reason}")
    fov_deg = math.degrees(2.0 * math.atan(0.5 * lens.size[0] / lens.focal_px))
    print(
        f"{len(result.used)} pictures of {lens.size[0]}×{lens.size[1]} fit within {result.rms_px:.3f} px rms"
    )
    print(f"Focal length  {lens.focal_px:.1f} ± {result.focal_sigma_px:.1f} px ({fov_deg:.1f}° across)")
    print(f"Centre        ({lens.matrix[0, 2]:.1f}, {lens.matrix[1, 2]:.1f}) px")
    print(f"Distortion    {', '.join(f'{value:.4f}' for value in lens.distortion)}")
    if result.coverage < _GOOD_COVERAGE:
        print(
            f"The board covered only {result.coverage:.0%} of the frame; add pictures with it in the corners"
        )
    print(f"Calibration: {out}")
