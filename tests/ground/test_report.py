"""What a report says, read back from its page."""

import json
import math
import re
from html import unescape

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing import Log
from airbearing.ground.report.manoeuvres import manoeuvres, response
from airbearing.ground.report.run import Run
from airbearing.tools.run.reporting import write_report
from airbearing.tools.run.run_folder import read_summary


class Page:
    def __init__(self, *runs):
        self.text = write_report(runs).read_text(encoding="utf-8").partition("</main>")[0]
        found = re.findall(r'<figcaption>(.*?)</figcaption>.*?class="figure">(.*?)</script>', self.text)
        self.charts = {unescape(title): json.loads(source) for title, source in found}
        self.tone, line = re.search(r'class="verdict (\w+)">(.*?)</p>', self.text).groups()
        self.first_line = re.sub("<.*?>", "", line)

    def curves(self, title):
        return {t["name"]: np.array([t["x"], t["y"]], float) for t in self.charts[title]["data"]}


@pytest.fixture(scope="module")
def crash(logged):
    """Made safe in the middle of a slew, it coasts into its stop."""
    return logged("cubesat", 9, (0, "arm"), (1, "slew", {"pitch_deg": 30}), (3, "safe"))


@pytest.mark.parametrize("damping", [0.2, 0.6])
def test_a_second_order_step_has_the_textbooks_overshoot(damping):
    t_s, beat = np.arange(0, 40, 0.001), math.sqrt(1 - damping**2)
    left_rad = 0.5 * np.exp(-damping * t_s) * np.sin(beat * t_s + math.acos(damping)) / beat
    found = response(t_s, np.abs(left_rad), np.outer(left_rad, [0.6, 0, -0.8]))
    assert found.overshoot_rad / found.size_rad == pytest.approx(
        math.exp(-math.pi * damping / beat), rel=1e-4
    )
    assert found.settling_s == pytest.approx({0.2: 19.60, 0.6: 5.94}[damping], abs=0.01)
    assert (
        response(t_s[:4000], np.abs(left_rad[:4000]), np.outer(left_rad[:4000], [1, 0, 0])).settling_s is None
    )


def test_half_a_turn_is_no_overshoot_and_a_hold_there_is_a_level_line(logged):
    folder = logged("cubesat", 26, (0, "arm"), (1, "slew", {"yaw_deg": 180}), (22, "slew", {"yaw_deg": 90}))
    log = Log(folder)
    whole, cut_short = manoeuvres(Run(log, read_summary(log), ""))
    truth = log["truth"]
    left_deg = np.degrees(
        (Rotation.from_euler("z", 180, True).inv() * Rotation.from_quat(truth["quat"])).magnitude()
    )
    arrived_s = truth["t_s"][(left_deg > 3.6) & (truth["t_s"] < 22)][-1]
    assert whole.responses["truth"].settling_s == pytest.approx(arrived_s - 1, abs=0.03)
    assert math.degrees(whole.responses["truth"].overshoot_rad) < 0.2
    assert (cut_short.command, cut_short.responses["estimate"].settling_s) == ("slew yaw_deg=90", None)
    page = Page(folder)
    assert (page.tone, page.first_line) == ("warn", "Passed, but the slew never arrived.")
    for t_s, yaw_deg in page.curves("Yaw").values():
        assert np.ptp(yaw_deg[(t_s > 18) & (t_s < 22)]) < 1


def test_a_roll_about_the_line_of_sight_is_no_miss(cli, tmp_path):
    cli(
        "run", "los-pwm", "--fast", "--link", "direct", "--out", "run", "--duration", 4, "--set", "require={}"
    )
    log = Log(tmp_path / "run")
    ((_, _, responses),) = manoeuvres(Run(log, read_summary(log), ""))
    assert np.degrees(log["state"]["error_rad"][-1]) > 2
    assert responses["estimate"] == pytest.approx(responses["truth"], abs=0.003)
    assert Page(tmp_path / "run").first_line == "Passed, with no requirement to meet."


def test_a_clean_run_is_green_and_its_angles_are_those_of_its_commands(logged_slew):
    page, log = Page(logged_slew), Log(logged_slew)
    assert (page.tone, page.first_line) == ("good", "Passed.")
    for source, channel in (("truth", "truth"), ("estimate", "state")):
        drawn_deg = [page.curves(title)[source][1, -1] for title in ("Yaw", "Pitch", "Roll")]
        assert drawn_deg == pytest.approx(Rotation.from_quat(log[channel]["quat"][-1]).as_euler("ZYX", True))


def test_an_impact_is_named_first_and_marked_beside_the_limits(crash):
    page, truth = Page(crash), Log(crash)["truth"]
    met_s = truth["t_s"][truth["on_stop"]][0]
    assert page.tone != "good" and f"met the tilt stop at {met_s:.2f} s" in page.first_line
    layout = page.charts["Tilt (limit 36, stop 40)"]["layout"]
    assert [shape["y0"] for shape in layout["shapes"] if "xref" in shape] == pytest.approx([36, 40])
    assert any(f"{met_s:.2f}: impact" in label.get("hovertext", "") for label in layout["annotations"])
    assert "alarm tilt_near_limit" in page.text


def test_an_impact_is_named_even_if_the_stored_summary_knows_of_none(crash):
    summary = json.loads((crash / "summary.json").read_text())
    older = {key: value for key, value in summary.items() if key not in ("impacts", "alarms", "caveats")}
    (crash / "summary.json").write_text(json.dumps(older))
    assert "met the tilt stop" in Page(crash).first_line


def test_a_wrong_estimate_is_told_from_the_truth(logged):
    page = Page(logged("cubesat", 2, (1.8, "inject", {"fault": "bias", "device": "gyro0", "size": 0.02})))
    (title,) = (title for title in page.charts if title.startswith("Size of the body rate"))
    curves = page.curves(title)
    assert curves["truth"][1].max() < 0.3 and curves["estimate"][1].max() > 1
    assert not [title for title in page.charts if title.startswith("Torque")]


def test_overlaid_runs_keep_their_labels_and_marks(crash, logged_slew):
    page = Page(crash, logged_slew)
    assert {"1 run: truth", "2 run: estimate"} <= page.curves("Pitch").keys()
    assert "1 run: impact" in json.dumps(page.charts["Pitch"]["layout"])
