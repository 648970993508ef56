"""Markers laid out on pages, as a PDF of rectangles at true size."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from airbearing.core.tables import Table
from airbearing.drivers.vision.markers import (
    DEFAULT_FAMILY,
    Family,
    Marker,
    cells_of,
    check_id,
    dictionary_of,
)

_PAPERS_MM = {"a4": (210.0, 297.0), "a3": (297.0, 420.0), "letter": (215.9, 279.4), "tabloid": (279.4, 431.8)}
_SIDE_MM, _FOOT_MM = 10.0, 24.0
"""Printers cannot reach the edge. The foot holds the ruler, and the head matches it."""
_LABEL_MM = 4.0
_RULER_MM = 100.0
_POINTS_PER_MM = 72.0 / 25.4


class Sheet(Table, kw_only=True):
    family: Family = DEFAULT_FAMILY
    ids: Annotated[tuple[Annotated[int, Meta(ge=0)], ...], Meta(min_length=1, max_length=200)]
    size_m: Annotated[float, Meta(ge=0.005)]
    paper: Literal["a4", "a3", "letter", "tabloid"] = "a4"

    def __post_init__(self) -> None:
        for id_ in self.ids:
            check_id(self.family, id_)
            if self.ids.count(id_) > 1:
                raise ValueError(f"the id {id_} is given twice")
        if min(self._grid) < 1:
            width_mm = _PAPERS_MM[self.paper][0] - 2 * _SIDE_MM
            raise ValueError(f"a marker on {self.paper} paper can be {width_mm:.0f} mm at most")

    @property
    def _gap_mm(self) -> float:
        """Each marker needs a white cell around it."""
        cells: int = dictionary_of(self.family).markerSize + 2
        return math.ceil(2e3 * self.size_m / cells + _LABEL_MM)

    @property
    def _grid(self) -> tuple[int, int]:
        (width_mm, height_mm), pitch_mm = _PAPERS_MM[self.paper], 1e3 * self.size_m + self._gap_mm
        room_mm = width_mm - 2 * _SIDE_MM, height_mm - 2 * _FOOT_MM
        columns, rows = (int((length_mm + self._gap_mm) / pitch_mm + 1e-9) for length_mm in room_mm)
        return columns, rows

    def pages(self) -> list[list[Marker]]:
        """In the axes of each page: from its centre, +x to the right, +y to its top and +z out of it."""
        (most_columns, most_rows), pitch_m = self._grid, self.size_m + self._gap_mm / 1e3
        pages, each = [], most_columns * most_rows
        for ids in (self.ids[start : start + each] for start in range(0, len(self.ids), each)):
            columns = min(max(math.ceil(math.sqrt(len(ids))), math.ceil(len(ids) / most_rows)), most_columns)
            rows, places = math.ceil(len(ids) / columns), (divmod(at, columns) for at in range(len(ids)))
            centres = [(column - (columns - 1) / 2, (rows - 1) / 2 - row) for row, column in places]
            pages.append(
                [
                    Marker(id=id_, size_m=self.size_m, position_m=(x * pitch_m, y * pitch_m, 0.0))
                    for id_, (x, y) in zip(ids, centres, strict=True)
                ]
            )
        return pages

    def pdf(self) -> bytes:
        return _pdf(_PAPERS_MM[self.paper], ["\n".join(self._drawing(page)) for page in self.pages()])

    def _drawing(self, markers: list[Marker]) -> Iterator[str]:
        (width_mm, height_mm), size_mm = _PAPERS_MM[self.paper], 1e3 * self.size_m
        yield f"{_POINTS_PER_MM:.6f} 0 0 {_POINTS_PER_MM:.6f} 0 0 cm"
        for marker in markers:
            cells = cells_of(self.family, marker.id)
            cell_mm = size_mm / len(cells)
            left_mm, top_mm = 1e3 * marker.corners_m[0, :2] + (width_mm / 2, height_mm / 2)
            # One path for all cells, so that no hairline shows between them.
            for row, column in np.argwhere(~cells):
                x_mm, y_mm = left_mm + column * cell_mm, top_mm - (row + 1) * cell_mm
                yield f"{x_mm:.4f} {y_mm:.4f} {cell_mm:.4f} {cell_mm:.4f} re"
            yield "f"
            yield _text(left_mm, top_mm - size_mm - cell_mm - 3.0, f"{marker.id}")
        yield f"{_SIDE_MM} 10 {_RULER_MM} 0.6 re"
        yield f"{_SIDE_MM} 10 0.2 2.5 re {_SIDE_MM + _RULER_MM - 0.2} 10 0.2 2.5 re f"
        yield _text(_SIDE_MM + 2, 11.5, f"Print at 100%: this line must be {_RULER_MM:g} mm long.")
        yield _text(_SIDE_MM + _RULER_MM + 5, 10, f"{self.family}, {size_mm:g} mm; +x right, +y up")


def _text(x_mm: float, y_mm: float, words: str) -> str:
    return f"0.4 g BT /F 3 Tf {x_mm:.2f} {y_mm:.2f} Td ({words}) Tj ET 0 g"


def _pdf(paper_mm: tuple[float, float], drawings: Sequence[str]) -> bytes:
    box = " ".join(f"{length_mm * _POINTS_PER_MM:.3f}" for length_mm in paper_mm)
    pages = " ".join(f"{4 + 2 * at} 0 R" for at in range(len(drawings)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        f"<< /Type /Pages /Kids [{pages}] /Count {len(drawings)} /MediaBox [0 0 {box}] >>",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    for drawing in drawings:
        contents = f"/Contents {len(objects) + 2} 0 R"
        objects.append(f"<< /Type /Page /Parent 2 0 R /Resources << /Font << /F 3 0 R >> >> {contents} >>")
        objects.append(f"<< /Length {len(drawing)} >>\nstream\n{drawing}\nendstream")
    text, table = "%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(text):010d} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    trailer = f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"
    return (text + table + trailer).encode("ascii")
