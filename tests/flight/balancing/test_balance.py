import numpy as np
import pytest

from airbearing.core.errors import InputError
from airbearing.core.log.reader import Log
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from tests.calibration import unseen
from tests.support import ARM, at

MASS_KG = 30
ROUGH_SLIDERS = {"truth.rig.slider.0.mass_kg": 0.58, "truth.rig.slider.2.axis": [0.04, -0.03, 1]}


def balance(changes):
    result = simulate("balance", {"duration_s": 90} | changes, keep=["truth"])
    return result.summary, result["truth"]["cg_offset_m"][-1] * 1e6


@pytest.mark.parametrize(
    "changes",
    [
        {"truth.cg_offset_um": [0, 0, 200]},
        unseen(1, 200),
        unseen(2, 200) | ROUGH_SLIDERS,
        {"truth.cg_offset_um": [-200, 0, 0], "truth.slider.position_mm": [30, 5, -20]},
    ],
    ids=["above the pivot", "unseen inertia", "rough sliders", "sliders off zero"],
)
def test_200_um_is_balanced_to_under_one(changes):
    summary, offset_um = balance(changes)
    assert summary["passed"]
    assert np.hypot(*offset_um[:2]) < 0.5
    assert offset_um[2] == pytest.approx(-20, abs=1.5)
    (report,) = summary["results"]
    assert (
        np.abs(report["cg_offset_m"] - offset_um * 1e-6) < 4 * np.array(report["cg_offset_sigma_m"])
    ).all()


def test_cmgs_can_hold_the_platform_and_the_margin_is_a_choice():
    sliders = load_scenario("balance").rig.document()["slider"]
    changes = {"rig": "serial-cmgs", "rig.slider": sliders, "command.1.margin_um": 60, "duration_s": 130}
    summary, offset_um = balance(changes | {"truth.cg_offset_um": [50, -40, 60]})
    assert summary["passed"]
    assert offset_um == pytest.approx([0, 0, -60], abs=1)


@pytest.mark.parametrize(
    "changes", [{"rig.slider.travel_mm": 6.5}, {"rig.slider": []}], ids=["short", "none"]
)
def test_the_ballast_that_it_asks_for_makes_up_what_the_sliders_cannot(changes):
    summary, offset_um = balance(changes | {"duration_s": 70})
    assert "g at x = -290 mm" in summary["failures"][0]
    moment = sum(np.multiply(m["position_m"], m["mass_kg"]) for m in summary["results"][0]["ballast"])
    assert offset_um + moment / MASS_KG * 1e6 == pytest.approx([0, 0, -20], abs=5)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"truth.rig.slider.1.axis": [0, -1, 0]}, "slider_y is reversed"),
        ({"truth.rig.slider.2.axis": [0, 0, -1]}, "slider_z is reversed"),
        ({"truth.rig.slider.0.axis": [0, 1, 0], "truth.rig.slider.1.axis": [1, 0, 0]}, "do not act as"),
    ],
)
def test_miswired_sliders_are_named_and_the_move_is_undone(changes, reason):
    summary, offset_um = balance(changes | {"duration_s": 35})
    assert reason in summary["failures"][0]
    assert np.linalg.norm(offset_um) < 205


def test_a_stuck_slider_is_isolated_and_the_platform_flies_on():
    commands = [ARM, at(0, "inject", fault="stuck", device="slider_x"), at(0, "balance")]
    summary, _ = balance({"command": commands, "duration_s": 8})
    assert [fault["name"] for fault in summary["faults"]] == ["slider_stuck"]
    assert "slider_x cannot be used" in summary["failures"][0]
    assert summary["final_mode"] == "armed"


def test_sliders_stop_in_safe():
    commands = [ARM, at(1, "slide", position_mm=[30, 0, 0]), at(2, "safe")]
    offset_um = balance(
        {"command": commands, "duration_s": 4, "truth.cg_offset_um": [0, 0, 0], "require": {}}
    )[1]
    assert offset_um == pytest.approx([6e3 * 0.5 / MASS_KG, 0, 0], abs=2)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"command": [at(0, "slide", position_mm=[60, 0, 0])]}, "travels only 50 mm"),
        ({"command.1.tilt_deg": 40}, "past the limit"),
        ({"rig.slider.mass_kg": 11}, "weigh more than the body"),
        ({"truth.slider.position_mm": 70}, "beyond a slider's travel"),
    ],
)
def test_bad_input_is_refused(changes, reason):
    with pytest.raises(InputError, match=reason):
        simulate("balance", changes)


def test_the_servo_driver_moves_the_sliders(cli, tmp_path):
    cli("run", "balance", "--link", "serial", "--fast", "--duration", 10, "--out", "run", status=1)
    assert np.hypot(*Log(tmp_path / "run")["truth"]["cg_offset_m"][-1, :2]) < 10e-6
