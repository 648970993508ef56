import pytest

from airbearing import InputError
from airbearing.tools.recordings.cells import read_cells


def numbers(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return [column.tolist() for column in read_cells(tmp_path / "log.csv").numbers([0, 1, 2])]


def test_an_odd_cell_does_not_make_a_heading_of_the_first_row(tmp_path):
    with pytest.raises(InputError, match=r"line 2: b is '\(2\)'"):
        numbers(tmp_path, "t,a,b\n0,1,(2)\n1,1,2\n2,1,2\n3,1,2\n")


@pytest.mark.parametrize("space", ["\xa0", "\u202f"])
def test_thousands_may_be_set_apart_as_a_french_spreadsheet_does(tmp_path, space):
    assert numbers(tmp_path, f"t;a;b\n0;−0,5;1{space}200,5\n1;1;2\n") == [[0, 1], [-0.5, 1], [1200.5, 2]]
