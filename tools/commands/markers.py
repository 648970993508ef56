"""`airbearing markers`."""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from airbearing.core.errors import InputError
from airbearing.tools.commands._options import AsJson


def command(
    ids: Annotated[str, typer.Option(help="Such as 0-3 or 4,7,10-12.")] = "0-3",
    size_mm: Annotated[float, typer.Option(help="The side of each black square.")] = 70.0,
    family: Annotated[str, typer.Option(help="Such as 4x4_50, 6x6_250 or apriltag_36h11.")] = "4x4_50",
    paper: Annotated[str, typer.Option(help="a4, a3, letter or tabloid.")] = "a4",
    out: Annotated[Path, typer.Option(help="The new PDF file.")] = Path("markers.pdf"),
    as_json: AsJson = False,
) -> None:
    """Write a sheet of ArUco or AprilTag markers to print at true size, and its lines for a rig."""
    from airbearing.core.tables import dump
    from airbearing.tools.camera.options import family_named, parse_options
    from airbearing.tools.camera.sheet import Sheet

    sheet = parse_options(Sheet, family=family_named(family), ids=_listed(ids), size_mm=size_mm, paper=paper)
    if out.suffix.lower() != ".pdf":
        raise InputError(f"{out}: the sheet is a PDF, so its name must end in .pdf")
    if out.exists():
        raise InputError(f"{out} exists, and results are never overwritten; give another --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(sheet.pdf())
    pages = sheet.pages()
    if as_json:
        print(json.dumps({"file": str(out), "family": sheet.family, "pages": [dump(page) for page in pages]}))
        return
    print(f'# Print {str(out)!r} at 100%. For a [[marker_camera]]:\nfamily = "{sheet.family}"')
    print("marker = [")
    for number, page in enumerate(pages, 1):
        print(
            f"  # From the centre of page {number}." + " Add where it is on the first's axes." * (number > 1)
        )
        for marker in page:
            position_mm = ", ".join(f"{1e3 * part + 0:g}" for part in marker.position_m)
            print(f"  {{ id = {marker.id}, size_mm = {size_mm:g}, position_mm = [{position_mm}] }},")
    print("]")


def _listed(text: str) -> list[int]:
    spans = [re.fullmatch(r"\s*([0-9]{1,4})\s*(?:-\s*([0-9]{1,4})\s*)?", part) for part in text.split(",")]
    ids = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0) for span in spans]
    if not all(ids):
        raise InputError(f"--ids cannot be {text!r}: it takes numbers and rising ranges, such as 4,7,10-12")
    return [id_ for span in ids for id_ in span]
