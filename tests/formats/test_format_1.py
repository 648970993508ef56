"""The files in 1/ stand for those that users have. If a test here fails, mend the reader, never the files."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from airbearing import Log, simulate
from airbearing.drivers.serial.lines import plan
from airbearing.tools.run.run_folder import logged_scenario, read_summary
from airbearing.tools.run.scenario import load_scenario

SCENARIO, LOG = (Path(__file__).with_name("1") / name for name in ("scenario.toml", "log.mcap"))
START_RAD_S = np.array([300, -600, 900]) * math.tau / 60
LAST_QUAT = [-0.00019661684422055624, 0.0001224115830916655, 0.04482672991554188, 0.9989947500574266]


@pytest.mark.parametrize("load", [lambda: load_scenario(SCENARIO), lambda: logged_scenario(Log(LOG))])
def test_rig_and_scenario_mean_what_they_meant(load):
    scenario = load()
    rig, wheels = scenario.rig, scenario.rig.devices["wheel"]
    assert (scenario.duration_s, scenario.seed, scenario.require.final_error_deg) == (2.8, 7, 0.5)
    assert (rig.period_ns, rig.body.mass_kg, rig.body.inertia_kg_m2[2]) == (10**8, 50, (-0.05, 0.08, 3.3))
    assert (rig.body.cg_offset_m[2], rig.body.tilt_stop_rad) == pytest.approx((-2e-5, math.pi / 6))
    assert [(wheel.name, wheel.axis) for wheel in wheels] == [
        ("wheel0", (1, 0, 0)),
        ("wheel1", (0, 1, 0)),
        ("yaw", (0, 0, 1)),
    ]
    assert (wheels[0].lag_s, wheels[2].max_speed_rad_s) == pytest.approx((0.01, 100 * math.pi))
    (line,) = plan(rig)
    assert (line.driver_name, line.parts[0].settings.baud) == ("vectornav", 230400)


def test_the_scenario_still_flies():
    result = simulate(SCENARIO)
    assert result.summary["passed"]
    assert result["truth"]["wheel_speed_rad_s"][0] == pytest.approx(START_RAD_S)
    assert result["truth"]["quat"][-1] == pytest.approx(LAST_QUAT, abs=0.005)


def test_the_log_reads_with_its_values():
    log = Log(LOG)
    assert (log.header.format, log.header.name, log.header.seed, log.finished) == (1, "format-1", 7, True)
    assert log["state"]["t_s"] == pytest.approx(np.arange(29) / 10)
    assert log["wheel"]["speed_rad_s"][0] == pytest.approx(START_RAD_S)
    assert log["truth"]["quat"][-1].tolist() == LAST_QUAT
    assert log["truth"]["momentum_lab_nms"][-1] == pytest.approx(0.004 * START_RAD_S, rel=1e-3)
    assert np.isnan(log["truth"]["target_error_rad"]).all()
    assert [(e.t_s, e.text) for e in log.events if e.kind == "note"] == [(1.0, "5° à gauche")]
    summary = read_summary(log)
    assert summary["passed"] and summary["final_error_deg"] == pytest.approx(0.141, abs=0.001)
    assert [(fault["t_s"], fault["name"]) for fault in summary["faults"]] == [(2.1, "non_finite_reading")]


def test_the_log_exports_with_its_values(cli, tmp_path):
    for out in ("tables", "all.npz", "all.mat"):
        cli("export", LOG, "--out", out)
    with (tmp_path / "tables" / "wheel.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 29 and float(rows[0]["yaw.speed_rad_s"]) == pytest.approx(30 * math.pi)
    assert np.load(tmp_path / "all.npz")["truth.quat"][-1].tolist() == LAST_QUAT
    matlab = scipy.io.loadmat(tmp_path / "all.mat", simplify_cells=True)
    assert matlab["truth"]["quat"][-1].tolist() == LAST_QUAT


def test_the_log_reports_with_its_values(cli, tmp_path):
    cli("report", LOG, "--out", "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("format-1", "5° à gauche", "mocap sent NaN or infinity", "0.141"):
        assert text in page


def test_the_log_replays(cli):
    """With --set, since a later release may compute other commands from the same readings."""
    assert json.loads(cli("replay", LOG, "--set", "seed=7", "--json").stdout)["ticks"] == 29
