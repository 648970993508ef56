import json
import shutil
import subprocess
import tomllib

import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.tools.commands.markers import command


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs Debian's package poppler-utils")
@pytest.mark.parametrize(("family", "paper"), [("4x4_50", "a4"), ("apriltag_36h11", "letter")])
def test_another_program_prints_the_sheet_at_the_size_and_places_of_its_lines(cli, tmp_path, family, paper):
    rig = tomllib.loads(cli("markers", "--family", family, "--paper", paper, "--ids", "3,7-9").stdout)
    subprocess.run(["pdftoppm", "-r", "127", "-png", "markers.pdf", "page"], cwd=tmp_path, check=True)
    line = json.loads(cli("track", "page-1.png", "--markers", rig["family"], "--json").stdout)
    assert [seen["id"] for seen in line["markers"]] == [3, 7, 8, 9]
    centre_mm = np.array({"a4": (210, 297), "letter": (215.9, 279.4)}[paper]) / 2
    for seen, marker in zip(line["markers"], rig["marker"], strict=True):
        corners_mm = ((np.array(seen["corners_px"]) + 0.5) / 5 - centre_mm) * (1, -1)
        square_mm = 35 * np.array([(-1, 1), (1, 1), (1, -1), (-1, -1)])
        np.testing.assert_allclose(corners_mm, marker["position_mm"][:2] + square_mm, atol=0.25)
    other = json.loads(cli("track", "page-1.png", "--markers", "DICT_7X7_50", "--json").stdout)
    assert other["markers"] == []
    assert other["rejected"][0]["setting"]["markers"].startswith(family[:3])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ids": "48-50"}, "0 to 49"),
        ({"ids": "3-1"}, "rising ranges"),
        ({"ids": "1,1"}, "twice"),
        ({"size_mm": 200}, "190 mm at most"),
        ({"family": "4x4"}, "4x4_50"),
    ],
)
def test_a_sheet_that_cannot_be_made_is_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        command(**options, out=tmp_path / "sheet.pdf")
    assert not list(tmp_path.iterdir())
