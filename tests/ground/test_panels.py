"""What the station's panels say about each kind of rig and each condition, from logs."""

import re
from pathlib import Path

import numpy as np
import pytest

from airbearing import Log
from airbearing.ground.playback import Playback
from airbearing.ground.station.viewer import Look, Viewer
from airbearing.tools.recordings.importing import Import
from airbearing.tools.run.reporting import write_report


def frames(folder, *times_s):
    playback = Playback(Log(folder))
    for t_s in times_s:
        viewer = Viewer(playback)
        first = viewer.take(Look())
        yield first | viewer.take(Look(t_s=t_s))


def gauges(frame):
    return {gauge["label"]: gauge["text"] for gauge in frame["gauges"]}


def test_only_a_platform_that_is_known_to_be_at_rest_looks_calm(logged):
    push = {"fault": "push", "torque_nm": [0, 0, 0.001], "duration_s": 4}
    blind = {"fault": "dropout", "device": "gyro0"}
    folder = logged("cubesat", 17, (3, "arm"), (4, "safe"), (7, "inject", push), (15, "inject", blind))
    assert [frame["condition"] for frame in frames(folder, 2.5, 3.5, 6.5, 9, 14.5, 17)] == [
        ("at rest", "plain"),
        ("hold", "warn"),
        ("at rest", "plain"),
        ("speeding up", "bad"),
        ("moving", "warn"),
        ("motion unknown", "warn"),
    ]


def test_a_thruster_rig_shows_its_gas_and_no_momentum(logged):
    folder = logged("thruster-table", 6, (0, "arm"), (1, "slew", {"yaw_deg": 20}))
    (frame,) = frames(folder, 6)
    used_g = 1e3 * Log(folder)["truth/thruster"]["gas_kg"][-1].sum()
    assert float(gauges(frame)["gas used"].removesuffix(" g")) == pytest.approx(used_g, rel=0.1)
    assert "/thrusters.gas_kg" in frame["setup"]["first_plots"] and frame["laser"] is None
    assert "momentum" not in str([gauges(frame), frame["setup"]["first_plots"]])


def test_the_laser_lamp_follows_the_shutter_and_mirrors_are_in_microradians(cli, tmp_path):
    cli("run", "relay", "--fast", "--link", "direct", "--out", "run", "--duration", 10, "--set", "require={}")
    shutter = Log(tmp_path / "run")["shutter"]
    opened_s = shutter["t_s"][shutter["open"][:, 0]][0]
    before, after = frames(tmp_path / "run", opened_s - 0.5, opened_s)
    assert (before["laser"], after["laser"]) == ("off", "on")
    assert "goggles" in after["banners"][0]["advice"] and not before["banners"]
    assert gauges(after)["jitter"].endswith("µrad")


def test_a_sensor_that_the_filter_rejects_stands_out(logged):
    jump = {"fault": "bias", "device": "accelerometer0", "size": 3.0}
    before, after = (
        {row[0][0]: row[1] for row in frame["sensors"]}
        for frame in frames(logged("cubesat", 5, (4, "inject", jump)), 3.9, 4.3)
    )
    assert float(before["mocap"][0].rstrip("σ")) == pytest.approx(1, abs=0.3)
    assert before["accelerometer0"][1] == after["mocap"][1] == "plain" != after["accelerometer0"][1]


def test_what_the_filter_learns_is_shown_in_station_and_report(logged):
    tipped = [np.sin(np.radians(1)), 0, 0, np.cos(np.radians(1))]
    late = {"fault": "late", "device": "mocap", "size": 0.04}
    script = (0, "inject", late), (0, "arm"), (2, "slew", {"yaw_deg": 60, "pitch_deg": 10})
    folder = logged("cubesat", 12, *script, truth={"rig": {"accelerometer.0.mount_quat": tipped}})
    (frame,) = frames(folder, 12)
    shown = {name: cells for (name, _), _, *cells in frame["sensors"]}
    (offset, offset_level), (delay, delay_level) = shown["accelerometer0"][1], shown["mocap"][2]
    assert (float(offset.rstrip("°")), float(delay.split()[0])) == pytest.approx((2, 40), rel=0.1)
    assert (offset_level, delay_level, shown["mocap"][0][1]) == ("warn", "warn", "plain")
    table = (
        write_report([folder]).read_text(encoding="utf-8").split("<h2>Sensors")[1].partition("</table>")[0]
    )
    assert [float(text) for text in re.findall('warn">(.*?)<', table)] == pytest.approx([2, 40], rel=0.1)


def test_the_first_formats_log_shows():
    (frame,) = frames(Path(__file__).parents[1] / "formats/1/log.mcap", 2.5)
    assert frame["condition"][1] == "warn" and "/wheel.speed_rad_s" in frame["setup"]["first_plots"]
    assert "mocap" in [name for (name, _), _ in frame["sensors"]]


def test_an_imported_run_shows_nothing_that_it_lacks(tmp_path):
    t_s = np.arange(300) / 100
    titles = ["t_s", *(f"gyro0.rate_rad_s_{i}" for i in range(3)), *(f"mocap.quat_{i}" for i in range(4))]
    noise = np.random.default_rng(1).normal(0, 1e-4, (5, len(t_s)))
    rows = np.transpose([t_s, *noise[:2], 0.1 + noise[2], *noise[3:], np.sin(t_s / 20), np.cos(t_s / 20)])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=",".join(titles), comments="")
    Import(tmp_path / "log.csv", "thruster-table", None, {}).run(tmp_path / "run", lambda done: None)
    (frame,) = frames(tmp_path / "run", 3)
    assert frame["condition"] == ("moving", "warn")
    assert not {"/state.error_rad", "/state.delivered_torque_nm"} & {*frame["setup"]["first_plots"]}
    page = write_report([tmp_path / "run"]).read_text(encoding="utf-8").partition("</main>")[0]
    assert '"name": "estimate"' in page and "truth" not in page
