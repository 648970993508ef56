import pytest

from airbearing.core.errors import InputError
from airbearing.core.spreadsheet import read_sheet

KNOWN = ["t_s", "yaw_deg", "rate_x_deg_s", "acceleration_x_deg_s2"]
CLEAN = "t_s,yaw_deg\n0,0\n0.5,-1.25\n1200,1234.5\n"


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "trajet été 1.csv"
    path.write_bytes(text.encode(encoding))
    return {name: values.tolist() for name, values in read_sheet(path, KNOWN).columns.items()}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("# réglé à 20 °C\n" + CLEAN.replace("yaw_deg", "Yaw [°]"), "cp1252"),
        (CLEAN.upper().replace("\n", ",,\n,,\n\n"), "utf-8"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (
            "Slew test, 3 May; yaw_deg\n\n" + CLEAN.replace("t_s,yaw_deg", '"T (sec)", "Yaw (degrees)"'),
            "utf-8",
        ),
        ('t_s,yaw_deg\n0,0\n"0,5","-1,25"\n1200,"1234,5"\n', "utf-8"),
        ('t_s,yaw_deg\n0,0\n.5,−1.25\n"1,200","1,234.5"\n', "utf-8"),
        ("t_s;yaw_deg\n0;0\n0,5;-1,25\n1.200;1\u00a0234,5\n", "utf-8"),
        ("# t_s yaw_deg\n  0.0e0   0\n 5e-1  -1.25\n1.2E3 1234.5\n", "utf-8"),
        (',t_s,yaw_deg,Note\n0,0,0,start\n1,0.5,-1.25\n2,1200,1234.5,"end, at last"', "utf-8"),
    ],
)
def test_files_as_people_save_them_give_the_clean_result(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == {"t_s": [0, 0.5, 1200], "yaw_deg": [0, -1.25, 1234.5]}


def test_units_are_read_from_titles(tmp_path):
    columns = read(tmp_path, "t [s],Rate X (°/s),Acceleration x (deg/s²)\n0,1,2\n")
    assert columns == {"t_s": [0], "rate_x_deg_s": [1], "acceleration_x_deg_s2": [2]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no line of column titles"),
        ("t_s,yaw_deg\n0,0\n#DIV/0!,1\n", "line 3: t_s is '#DIV/0!'"),
        ("0,1\n1,2\n", "no line of column titles"),
        ("t_s,yaw\n0,1\n", "'yaw' is not known, or lacks its unit.*yaw_deg"),
        ("t_s,yaw_deg,Yaw (deg)\n0,1,1\n", "two columns"),
        ("t_s,yaw_deg\n0,0\n0,5,1,5\n", "line 3 has 4 values.*semicolons"),
        ("t_s,yaw_deg\n0,0\n\n1,\n", "line 4: yaw_deg is empty"),
        ("t_s,yaw_deg\n0,nan\n", "line 2: yaw_deg is 'nan'"),
        ("t_s,yaw_deg\n0,1e999\n", "line 2: yaw_deg is '1e999'"),
        ("t_s;yaw_deg\n0,5;0\n1;2.5\n", "line 3: yaw_deg is '2.5'"),
        ("t_s;yaw_deg\n0;0\n1;1.234\n", "line 3: '1.234' may have"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "top",
    [
        "T,Yaw\ns,deg",
        "t,yaw\n\n[sec],(°)",
        "# t,yaw\n# seconds,degrees",
        "t_s,yaw_deg\ns,deg",
        "Run 3\nt_s,Yaw,Note\n,deg,-",
    ],
)
def test_a_row_of_units_is_read(tmp_path, top):
    text = f"{top}\n0,0\n0.5,-1.25\n{top.removeprefix('Run 3')}\n1200,1234.5\n"
    assert read(tmp_path, text) == read(tmp_path, CLEAN)


@pytest.mark.parametrize("title", ["yaw", "yaw_deg"])
def test_a_unit_in_the_cells_is_read(tmp_path, title):
    assert read(tmp_path, f"t_s,{title}\n0,0\n0.5,-1.25°\n1200,1234.5 °\n") == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t_s,yaw_deg\ns,rad\n0,0\n", "'yaw_deg rad' is not known"),
        ("t,yaw\ns,turns\n0,0\n", "'yaw turns' is not known"),
        ("t_s,yaw\n0,0 deg\n1,1 rad\n", "line 3: yaw_deg is '1 rad'"),
        ("t_s,yaw\n0,0\n1,1O\n2,20\n", "'yaw' is not known.*line 3 has '1O'"),
        ("t_s,yaw\n0,-\n1,n/a\n2,20\n", "'yaw' is not known.*line 2 has '-'"),
        ("t_s,heading\n0,0\n1,?\n2,20\n", "'heading' is not known.*line 3 has '\\?'"),
        ("t_s,heading\n0,0°\n1,5°\n", "'heading' is not known.*line 2 has '0°'"),
        ("t_s,,yaw_deg\n0,0,0\n1,5,1\n", "column number 2, which has no title"),
    ],
)
def test_no_column_of_data_is_passed_over(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_a_first_row_with_units_in_it_is_no_row_of_units(tmp_path):
    assert read(tmp_path, "t_s,yaw_deg\n1,5°\n2,6°\n") == {"t_s": [1, 2], "yaw_deg": [5, 6]}
