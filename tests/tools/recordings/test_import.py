import gzip
import json
from datetime import datetime, timedelta

import numpy as np
import pytest
import tomli_w
from scipy.spatial.transform import Rotation

from airbearing import InputError, Log
from airbearing.tools.recordings.importing import Import
from tests.support import angle_rad, rig_document

RIG = rig_document(
    wheel=[], gyro={"noise_rad_rts": 1e-5}, attitude_sensor={"name": "mocap", "noise_deg": 0.01}
)
GYRO, MOCAP = [f"gyro0.rate_rad_s_{i}" for i in range(3)], [f"mocap.quat_{i}" for i in range(4)]
START, AXIS = Rotation.from_rotvec([0.1, -0.2, 0.7]), np.array([0.36, 0.48, 0.8])


def attitude(t_s):
    return START * Rotation.from_rotvec(np.outer(0.3 * np.sin(2 * t_s), AXIS))


def rates(t_s):
    return np.outer(0.6 * np.cos(2 * t_s), AXIS)


def text_of(titles, *columns, mark=","):
    rows = zip(*(np.reshape(column, (len(column), -1)).tolist() for column in columns), strict=True)
    lines = [titles, *([str(cell) for part in row for cell in part] for row in rows)]
    return "".join(mark.join(line).replace("nan", "") + "\n" for line in lines)


@pytest.fixture
def imported(tmp_path):
    def run(text, columns=None, rig=RIG, changes=None):
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(rig))
        (tmp_path / "log.csv").write_text(text)
        (tmp_path / "map.toml").write_text(tomli_w.dumps(columns or {"format": 1}))
        work = Import(tmp_path / "log.csv", str(tmp_path / "rig.toml"), tmp_path / "map.toml", changes or {})
        return Log(work.run(tmp_path / f"run{len(list(tmp_path.iterdir()))}", lambda done: None)["folder"])

    return run


def assert_follows(log, t_s):
    state = log["state"]
    assert state["t_s"] == pytest.approx(t_s, abs=2e-6)
    assert np.degrees(angle_rad(state["quat"], attitude(t_s).as_quat())[len(t_s) // 2 :]).max() < 0.08


@pytest.mark.parametrize("steps_s", [[0.01], [1 / 300], [0.004, 0.013, 0.007], [0.025]])
def test_each_row_is_a_tick_and_no_gyro_sample_is_lost(imported, steps_s):
    t_s = np.cumsum([0, *steps_s * round(3 / sum(steps_s))])
    quats = attitude(t_s - 0.04).as_quat()
    quats[np.arange(len(t_s)) % 3 > 0] = np.nan
    text = text_of(["t_s", *GYRO, *MOCAP], t_s + 1.7e9, rates(t_s), quats)
    log = imported(text, changes={"rig.attitude_sensor.delay_ms": 40})
    assert_follows(log, t_s)
    assert log["gyro"]["rate_rad_s"][:, 0].tolist() == rates(t_s).tolist()
    assert log["attitude_sensor"]["t_ns"][:, 0] / 1e9 == pytest.approx(t_s[::3] - 0.04, abs=2e-6)


def test_a_map_reads_counts_dates_euler_angles_and_a_world_with_y_up(imported):
    t_s, to_lab = np.arange(300) / 100, Rotation.from_rotvec([np.pi / 2, 0, 0])
    dates = [f"{datetime(2024, 2, 29, 23, 59, 59) + timedelta(seconds=t):%d.%m.%Y %H:%M:%S.%f}" for t in t_s]
    counts = np.rint(np.degrees(rates(t_s)) * [1, -1, 1] / 0.001).astype(int)
    angles = (to_lab.inv() * attitude(t_s)).as_euler("XYZ", degrees=True)
    cells = np.char.replace(angles.astype(str), ".", ",")
    text = text_of(
        ["When", "Gyr", "Gyr", "Gyr", "A", "B", "C", "State"], dates, counts, cells, ["ok"] * 300, mark=";"
    )
    text = "Logger 2.1\nrate;100\n\n" + text.replace("State\n", "State\n;LSB;LSB;LSB;deg;deg;deg;\n")
    columns = {"when": {"to": "date", "format": "%d.%m.%Y %H:%M:%S.%f"}, "*": "ignore"}
    columns |= {"A": "mocap.roll_deg", "B": "mocap.pitch_deg", "C": "mocap.yaw_deg"}
    for place, axis, scale in ((2, "x", 0.001), (3, "y", -0.001), (4, "z", 0.001)):
        columns[f"column {place}"] = {"to": f"gyro0.rate_deg_s_{axis}", "scale": scale}
    turned = {"mocap": {"order": "xyz", "lab_quat": to_lab.as_quat().tolist()}}
    assert_follows(imported(text, {"columns": columns, "attitude": turned}), t_s)


def test_held_values_a_wrapping_clock_and_a_cut_row(imported):
    t_s = np.arange(300) / 100
    held = attitude(t_s[np.arange(300) // 4 * 4]).inv().as_quat()[:, [3, 0, 1, 2]]
    titles = ["t_us", *GYRO, *(f"mocap.quat_{part}" for part in "wxyz")]
    text = text_of(titles, (np.arange(300) * 10_000 - 10**6) % 2**32, rates(t_s), held) + "2000000,0.1,0.2,0."
    log = imported(text, {"attitude": {"mocap": {"inverse": True}}})
    assert_follows(log, t_s)
    assert len(log["attitude_sensor"]["t_s"]) == 75


def test_rows_of_a_coarse_clock_are_spread_out(imported):
    t_s = np.arange(300) / 100
    text = text_of(["t_ms", *GYRO, *MOCAP], np.arange(300) // 10 * 100, rates(t_s), attitude(t_s).as_quat())
    assert_follows(imported(text), t_s)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.replace("\n0.05,", "\n0.05x,"), "line 7: t_s is '0.05x'"),
        (lambda text: text.replace("\n0.05,", "\n,"), "line 7: .* needs a time"),
        (lambda text: text.replace("\n0.9,", "\n0.1,"), "line 92: .* goes back"),
        (lambda text: text.replace("rate_rad_s_2", "angle_rad_2"), "no column for gyro0.rate_rad_s_2"),
        (lambda text: text.replace("rate_rad_s_2", "rate_rpm_1"), "holds what another does"),
        (lambda text: text[:60], "no rows of numbers"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(imported, spoil, message):
    t_s = np.arange(100) / 100
    with pytest.raises(InputError, match=message):
        imported(spoil(text_of(["t_s", *GYRO], t_s, rates(t_s))))


@pytest.mark.parametrize("export", ["wide.csv", "folder/"])
def test_our_own_export_gives_the_estimate_of_its_run(cli, tmp_path, export):
    cli(
        "run",
        "slew",
        "--fast",
        "--link",
        "direct",
        "--duration",
        "2",
        "--set",
        "require={}",
        "--out",
        "flown",
    )
    cli("export", "flown", "--out", export)
    cli("import", export, "--rig", "flown/rig.toml", "--out", "again")
    flown, again = (Log(tmp_path / name)["state"] for name in ("flown", "again"))
    assert again["t_s"].tolist() == flown["t_s"].tolist()
    assert again["quat"] == pytest.approx(flown["quat"], abs=1e-9)


def test_a_real_recording_goes_from_an_offered_map_to_a_report(cli, tmp_path, shared):
    lines = gzip.decompress((shared / "captures/broad_02_slow_rotation.csv.gz").read_bytes()).splitlines()
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(b"\n".join(lines[:7001])))
    arguments = ("import", "b.csv.gz", "--rig", shared / "captures/broad/rig.toml", "--out", "run")
    assert "'gx', 'gy'" in cli(*arguments, status=2).stderr
    text = (tmp_path / "b-columns.toml").read_text().replace('"t" = ""', '"t" = "t_s"')
    for letter, field in zip(
        "gam",
        ["gyro0.rate_rad_s", "accelerometer0.specific_force_m_s2", "magnetometer0.field_ut"],
        strict=True,
    ):
        for axis in "xyz":
            text = text.replace(f'"{letter}{axis}" = ""', f'"{letter}{axis}" = "{field}_{axis}"')
    (tmp_path / "map.toml").write_text(text.replace('= ""', '= "ignore"'))
    cli(*arguments, "--columns", "map.toml", "--set", "control.mekf.max_acceleration_rad_s2=5000")
    optical = np.loadtxt(lines[1:7001], delimiter=",")[:, [11, 12, 13, 10]]
    assert np.degrees(angle_rad(Log(tmp_path / "run")["state"]["quat"], optical)[5000:]).mean() < 2
    assert json.loads(cli("replay", "run", "--json").stdout)["identical"]
    cli("report", "run")
    assert "imported from a recording" in (tmp_path / "run/report.html").read_text()
