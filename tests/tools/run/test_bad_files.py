import codecs
import math
import re

import pytest

from airbearing.core.errors import InputError
from airbearing.tools.library.index import built_ins
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import load_scenario

RIG = built_ins("rig")["cubesat"].read_text()
SCENARIO = built_ins("scenario")["slew"].read_text().replace('"cubesat"', '"rig.toml"')
INERTIA = re.search(r"inertia_kg_m2 = .*", RIG)[0]


def write(folder, rig=RIG, scenario=SCENARIO, encode=str.encode):
    folder.mkdir(exist_ok=True)
    (folder / "rig.toml").write_bytes(encode(rig))
    (folder / "scenario.toml").write_bytes(encode(scenario))
    return folder / "scenario.toml"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("rig", "rate_hz = 100", "rate_hz = = 100", "is not valid TOML.*line 5"),
        ("rig", "rate_hz = 100", "rate_hz = 0", "rate_hz: cannot be 0"),
        ("rig", "rate_hz = 100", "rate_hz = 1e9", "rate_hz: cannot be"),
        ("rig", "format = 1", "format = 2", "format: is 2"),
        ("rig", "mass_kg", "mas_kg", "body.mas_kg: is not a known key; did you mean 'mass_kg'"),
        ("rig", "mass_kg = 9", "mass_kg = nan", "body.mass_kg: must be a finite number"),
        ("rig", "mass_kg = 9", "mass_kg = '9'", "body.mass_kg: cannot be '9'"),
        ("rig", "mass_kg = 9", "mass_kg = true", "body.mass_kg: cannot be True"),
        ("rig", INERTIA, "inertia_kg_m2 = [1, 2, 3]", "body.inertia_kg_m2: cannot be"),
        ("rig", INERTIA, "inertia_kg_m2 = [[1, 0, 0], [0, 1, 0], [0, 0, 3]]", "inertia_kg_m2: is impossible"),
        ("rig", INERTIA, "inertia_kg_m2 = [[1, 0, 0], [0, -1, 0], [0, 0, 1]]", "not positive definite"),
        ("rig", INERTIA, "inertia_kg_m2 = [[1, 0.2, 0], [0, 1, 0], [0, 0, 1]]", "is not symmetric"),
        ("rig", "max_speed_rpm", "max_speed", "wheel.0.max_speed: has a wrong or missing unit"),
        ("rig", "max_speed_rpm", "max_speed_rmp", "wheel.0.max_speed_rmp: has a wrong or missing unit"),
        ("rig", "max_speed_rpm", "max_speed_deg", "wheel.0.max_speed_deg: has a wrong or missing unit"),
        ("rig", "lag_ms = 10", "lag_ms = 10\nlag_s = 1", "wheel.0.lag_s: is given twice"),
        ("rig", "axis = [1, 1, 1]", "axis = [0, 0, 0]", "wheel.0.axis: has no length"),
        ("rig", ", 1]\ninertia", ", 0]\ninertia", r"wheel: .*do not span.*\(0, 0, 1\)"),
        ("rig", "[[wheel]]", "[[weel]]", "weel: is not a known key; did you mean 'wheel'"),
        ("scenario", '"rig.toml"', '"nothing.toml"', "rig: there is no rig file"),
        ("scenario", "duration_s = 25", "duration_s = -1", "duration_s: cannot be -1"),
        ("scenario", "0.17, 0.985]", "0.17]", "truth.quat: cannot be"),
        ("scenario", "0.17, 0.985]", "0.17, 0]", "truth.quat: has length"),
        ("scenario", "400, -400]", "400]", "truth.wheel_speed_rad_s: has 3 values"),
        ("scenario", '"mrp_steering"', '"mrp_stering"', "control.law: .*did you mean 'mrp_steering'"),
        ("scenario", '"mrp_steering"', '"gone.py:Law"', "control.law: there is no file"),
        ("scenario", 'law = "mrp_steering"', "gains = { k2 = 1 }", "control.gains.k2: is not a known key"),
        ("scenario", 'law = "mrp_steering"', 'actuators = "cmgs"', "control.actuators: .*cannot be used"),
        ("scenario", 'law = "mrp_steering"', 'estimator = "ekf"', "control.estimator: .*'mekf'"),
        ("scenario", '"detumble"', '"detumbel"', "command.1: .*did you mean 'detumble'"),
        ("scenario", "yaw_deg = 95", "yaw_deg = inf", "command.2.yaw_deg: must be a finite number"),
        ("scenario", "at_s = 4\n", "", "command.2.at_s: is missing"),
        ("scenario", "final_error_deg", "final_eror_deg", "require.final_eror_deg: is not a known key"),
        ("scenario", "[require]", "[log]\nrate_hz = 0\n[require]", "log.rate_hz: cannot be 0"),
    ],
)
def test_a_bad_file_is_refused_with_file_key_and_reason(tmp_path, file, old, new, message):
    texts = {"rig": RIG, "scenario": SCENARIO}
    assert old in texts[file]
    texts[file] = texts[file].replace(old, new)
    with pytest.raises(InputError, match=f"{file}.toml: .*{message}"):
        Assembly(Plan(load_scenario(write(tmp_path, **texts))))


def test_the_command_line_exits_2_before_anything_is_written(tmp_path, cli):
    write(tmp_path, rig=RIG.replace("mass_kg", "mass_lb"))
    assert "rig.toml: body.mass_lb" in cli("run", "scenario.toml", "--out", "run", status=2).stderr
    assert not (tmp_path / "run").exists()


def test_6000_rpm_is_6000_rpm():
    assert load_scenario("slew").rig.devices["wheel"][0].max_speed_rad_s == pytest.approx(
        200 * math.pi, rel=1e-15
    )


def shout(text):
    return re.sub(r"(?m)^(\[+\w+\]+|\w+ =)", lambda found: found[0].upper(), text)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: ("# 20 °C, µm\r\n" + text).encode("cp1252"),
        lambda text: shout(text).encode(),
        lambda text: text.replace("seed = 1", "seed = 1.0").replace(" = ", "\u00a0= ").encode(),
    ],
)
def test_files_as_people_save_them_give_the_clean_result(tmp_path, encode):
    clean, saved = (
        load_scenario(write(tmp_path)),
        load_scenario(write(tmp_path / "mes données (2)", encode=encode)),
    )
    assert saved.rig.document() == clean.rig.document() and (saved.seed, saved.require) == (
        clean.seed,
        clean.require,
    )
    assert Assembly(Plan(saved)).simulator.world.settings == Assembly(Plan(clean)).simulator.world.settings


@pytest.mark.parametrize(
    ("rig", "message"),
    [(RIG + "#" * 2**20, "larger than the limit of 1 MiB"), (RIG + "[[gyro]]\n" * 300, "the limit is 256")],
    ids=["size", "devices"],
)
def test_limits_are_refused_by_name(tmp_path, rig, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(tmp_path, rig=rig))
