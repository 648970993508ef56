import io
import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from airbearing.core.errors import InputError
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.calibration.inertia import calibrate_inertia
from tests.calibration import assert_honest, recorded, unseen
from tests.support import ARM, at

UPPER = np.triu_indices(3)


def identified(changes):
    """The errors of the six elements and of the offset, in SI and in stated uncertainties."""
    result, recording = recorded("identify", changes)
    assert result.summary["passed"]
    assert result["error"]["tilt_rad"].max() < 0.75 * recording.rig.tilt_limit_rad
    found = calibrate_inertia(recording).data
    true = np.array(changes["truth.inertia_kg_m2"])
    assert np.abs(found["inertia_kg_m2"] - true).max() < 0.01 * true.max()
    errors = np.r_[
        (found["inertia_kg_m2"] - true)[UPPER], found["cg_offset_m"] - changes["truth.cg_offset_m"]
    ]
    return errors, errors / np.r_[found["sigma"]["inertia_kg_m2"][UPPER], found["sigma"]["cg_offset_m"]]


def test_unseen_values_are_found_with_honest_uncertainty():
    errors, in_sigmas = zip(*(identified(unseen(seed, 200)) for seed in range(8)), strict=True)
    assert np.abs(errors)[:, 6:].max() < 1.5e-6
    assert_honest(in_sigmas)


@pytest.mark.parametrize("rig", ["serial-cmgs", "cmg-platform", "thruster-table"])
def test_other_actuators_serve_as_well(rig):
    assert np.abs(identified(unseen(1, 15, rig))[1]).max() < 4


@pytest.mark.parametrize(
    "trouble",
    [
        {"truth.external_torque_nm": [3e-3, -2e-3, 1e-3]},
        {
            "log.rate_hz": 10,
            "truth.slider.position_mm": [20, -10, 30],
            "truth.cg_offset_m": [-3e-4, 2e-4, -6e-4],
        },
        {"rig.gyro.mount_quat": [0.3, -0.5, 0.2, 0.79], "truth.rig.gyro.delay_ms": 30},
    ],
)
def test_a_steady_torque_moved_sliders_or_a_gyro_askew_do_not_mislead_it(trouble):
    assert np.abs(identified(unseen(2, 50) | trouble)[1]).max() < 4


def test_a_touch_and_a_gap_in_the_readings_are_left_out():
    changes = unseen(3, 50)
    _, recording = recorded("identify", changes)
    wheel, gyro = dict(recording["wheel"]), dict(recording["gyro"])
    # To the sensors, a push that the wheels soak up is momentum from nowhere.
    pushed = np.clip((wheel["t_s"] - 20) / 0.3, 0, 1) * (wheel["t_s"] < 21)
    wheel["speed_rad_s"] = wheel["speed_rad_s"] + np.outer(pushed, [15, 0, 0, 0])
    gyro["valid"] = gyro["valid"] & ((gyro["t_s"] < 40) | (gyro["t_s"] > 42))[:, None]
    gyro["angle_rad"] = gyro["angle_rad"] - gyro["angle_rad"][5000] * (gyro["t_s"] >= 50)[:, None, None]
    findings = calibrate_inertia(
        replace(recording, channels=recording.channels | {"/wheel": wheel, "/gyro": gyro})
    )
    assert np.abs(findings.data["inertia_kg_m2"] - changes["truth.inertia_kg_m2"]).max() < 0.01
    assert any("Jumps" in note for note in findings.notes)


@pytest.mark.parametrize(
    ("changes", "excited"),
    [
        ({"command": [ARM]}, "cg offset x, cg offset y"),
        ({"command": [], "truth.cg_offset_um": [12, -8, -600]}, "cg offset x, cg offset y"),
        (
            {"command": [ARM, at(1, "slew", yaw_deg=90), at(12, "slew", yaw_deg=0)]},
            "inertia zz, inertia xz, inertia yz, cg offset x, cg offset y",
        ),
        ({"rig": "yaw-table"}, "inertia zz"),
        ({"duration_s": 3}, ""),
        ({"command": [], "truth.pedestal.seated": True}, ""),
    ],
    ids=["hold", "free swing", "yaw slews", "yaw bearing", "too short", "seated"],
)
def test_what_is_not_excited_gets_no_number(changes, excited):
    findings = calibrate_inertia(recorded("identify", {"duration_s": 25} | changes)[1])
    assert ", ".join(label for label, text in findings.rows if text != "not excited") == excited
    assert findings.document()["inertia_kg_m2"][0][0] is None


@pytest.mark.parametrize(
    ("rig", "rate_hz", "reason"), [("thruster-table", 20, "log every tick"), ("balance", 1, "5 Hz or more")]
)
def test_a_log_that_leaves_out_too_much_is_refused(rig, rate_hz, reason):
    recording = recorded("identify", {"rig": rig, "duration_s": 10, "log.rate_hz": rate_hz})[1]
    with pytest.raises(InputError, match=reason):
        calibrate_inertia(recording)


def strip_truth(path):
    """Rewrites a log as another MCAP tool would: filtered, and compressed."""
    reader, channels = make_reader(io.BytesIO(path.read_bytes())), {}
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start()
        for record in reader.iter_metadata():
            writer.add_metadata(record.name, record.metadata | {"scenario": "{}"})
        for _, channel, message in reader.iter_messages():
            if not channel.topic.startswith(("/truth", "/error")):
                if channel.id not in channels:
                    channels[channel.id] = writer.register_channel(channel.topic, "json", 0)
                writer.add_message(channels[channel.id], message.log_time, message.data, message.publish_time)
        writer.finish()


def test_the_command_gives_lines_for_the_rig_a_page_and_ballast_that_balances(cli, tmp_path):
    offset_m = np.array([20e-6, -10e-6, 15e-6])
    sets = ["--set", "rig=cubesat", "--set", f"truth.cg_offset_m={offset_m.tolist()}", "--duration", 35]
    cli("run", "identify", "--fast", "--link", "direct", "--out", "run", *sets)
    strip_truth(tmp_path / "run" / "log.mcap")
    found = json.loads(cli("calibrate", "inertia", "run", "--json", "--arm-mm", 100, "--margin-um", 5).stdout)
    body = tomllib.loads("\n".join(found["rig_lines"]))["body"]
    rig = load_scenario("slew", {f"rig.body.{key}": value for key, value in body.items()}).rig
    assert rig.body.cg_offset_m == pytest.approx(offset_m, abs=0.5e-6)
    assert np.array(rig.body.inertia_kg_m2) == pytest.approx(np.array(found["inertia_kg_m2"]), abs=1e-6)
    moment = sum(np.multiply(mass["position_m"], mass["mass_kg"]) for mass in found["ballast"])
    assert offset_m + moment / rig.body.mass_kg == pytest.approx([0, 0, -5e-6], abs=0.5e-6)
    assert "fit, from the gyro" in (tmp_path / found["page"]).read_text(encoding="utf-8")
    assert "good readings" in cli("calibrate", "inertia", "run", "--from", 100, status=2).stderr
