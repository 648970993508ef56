"""Names in other letter case, and paths as other systems write them."""

import json
import os
import re
import shutil
import unicodedata

import numpy as np
import pytest
from msgspec.structs import replace

from airbearing import InputError, Log, simulate
from airbearing.core.commands import Command
from airbearing.core.errors import spelt
from airbearing.core.files import find_file, read_toml
from airbearing.drivers.rig import RigCommand
from airbearing.drivers.serial.lines import plan, simulating_all_but
from airbearing.tools.library.index import built_ins
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import load_scenario
from tests.support import angle_rad


def shouted(name, folder):
    """A built-in with every key and value in capitals, but for the names that its rig gives to devices."""

    def shout(text):
        return re.sub(r"(?m)^[^#\n]*", lambda found: found[0].upper(), text)

    def restore(text):
        return re.sub(r'\b(TRUE|FALSE)\b|"[^"\s]*(\.PY|/)[^"\s]*"', lambda found: found[0].lower(), text)

    clean = load_scenario(name)
    rig = restore(shout(built_ins("rig")[clean.document["rig"]].read_text()))
    rig = re.sub(r"(?m)^NAME = .*", lambda found: found[0].lower(), rig)
    (folder / clean.document["rig"]).write_text(rig)
    (folder / "scenario.toml").write_text(restore(shout(built_ins("scenario")[name].read_text())))
    for file in built_ins("scenario")[name].parent.glob("*.py"):
        (folder / file.name).write_bytes(file.read_bytes())
    return folder / "scenario.toml"


@pytest.mark.parametrize("name", built_ins("scenario"))
def test_every_built_in_means_the_same_in_capitals(name, tmp_path):
    clean, loud = (Assembly(Plan(load_scenario(each))) for each in (name, shouted(name, tmp_path)))
    assert loud.plan.scenario.rig.folder == tmp_path
    assert loud.channels == clean.channels
    worlds = [each.simulator.world for each in (clean, loud)]
    assert replace(worlds[0].settings, rig={}) == replace(worlds[1].settings, rig={})
    true_rigs = [json.dumps(world.rig.document()).lower() for world in worlds]
    assert true_rigs[0] == true_rigs[1]
    assert loud.plan.scenario.require == clean.plan.scenario.require
    drivers = [[line.driver for line in plan(each.plan.scenario.rig)] for each in (clean, loud)]
    assert drivers[0] == drivers[1]


def test_a_fault_is_injected_and_expected_in_any_letter_case(tmp_path):
    clean, loud = simulate("wheel-failure"), simulate(shouted("wheel-failure", tmp_path))
    assert loud.summary["passed"] and [fault["name"] for fault in loud.summary["faults"]] == ["wheel_failed"]
    np.testing.assert_array_equal(loud["truth"]["quat"], clean["truth"]["quat"])


@pytest.mark.parametrize(
    ("scenario", "name", "key", "device"),
    [("nudge", "nudge", "device", "wheel2"), ("demo", "track", "sensor", "ahead")],
)
def test_a_command_names_a_device_in_any_letter_case(scenario, name, key, device):
    commander = Assembly(Plan(load_scenario(scenario))).cycle.commander
    assert getattr(commander.parsed(name, {key: device.title()}), key) == device


def test_a_real_device_is_named_in_any_letter_case():
    rig = load_scenario("serial-wheels").rig
    assert simulating_all_but(["WHEEL1"], rig) == simulating_all_but(["wheel1"], rig)


def test_letter_case_decides_between_names_that_differ_in_nothing_else():
    assert [spelt(name, ["Ab", "aB", "C"]) for name in ("aB", "ab", "c")] == ["aB", "ab", "C"]


def test_a_path_is_found_in_any_letter_case_and_either_form_of_accent(tmp_path):
    path = tmp_path / unicodedata.normalize("NFD", "Mes Données") / "Essai 1.csv"
    path.parent.mkdir()
    path.write_text("t_s")
    assert find_file(tmp_path, "mes données\\ESSAI 1.CSV").read_text() == "t_s"
    assert find_file(tmp_path, "~no-such-user/a.csv") == tmp_path / "~no-such-user/a.csv"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \r\n", "is empty"),
        (b"```toml\na = 1\n```", "remove the lines of ```"),
        (b"a = 1\nmass_kg = 9,5\n", "line 2.*decimal comma"),
        (b'rig = "C:\\Users\\rig.toml"', "forward slashes"),
        ('name = "局表ク"'.encode("cp932"), "save it as UTF-8"),
        ("name = “a”".encode(), "curly quotes"),
        ("# “a”\na = = 1\n".encode(), r"line 2, column 5\)$"),
        (b"a = " + b"1" * 5000, "thousands of digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_toml_gets_its_cause_named(tmp_path, data, message):
    (tmp_path / "rig.toml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_toml(tmp_path / "rig.toml")


def test_a_huge_trajectory_is_refused_without_being_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(1 << 40)
    with pytest.raises(InputError, match="larger than the limit of 64 MiB"):
        simulate("slew", {"command": [{"at_s": 0, "name": "trajectory", "file": str(tmp_path / "huge.csv")}]})


def test_the_limits_on_devices_and_commands_are_exact():
    def load(gyros, commands):
        arm = {"at_s": 0, "name": "arm"}
        return load_scenario("slew", {"rig.gyro": [{}] * gyros, "command": [arm] * commands})

    assert len(load(250, 10_000).rig.all_devices) == 256
    with pytest.raises(InputError, match="lists 257 devices; the limit is 256"):
        load(251, 1)
    with pytest.raises(InputError, match=r"command: .*length <= 10000"):
        load(1, 10_001)


def test_files_with_spaces_and_accents_fly_and_the_runs_folder_flies_again(cli, tmp_path):
    folder = tmp_path / "mes données (2)"
    cli("init", "cubesat", folder)
    (folder / "my_law.py").rename(folder / "ma loi é.py")
    (folder / "trajet d'été.csv").write_bytes(
        "Essai n° 1\r\nt (s);Yaw (°)\r\n0;0\r\n2;1,5\r\n".encode("cp1252")
    )
    script = (
        """[{at_s=0, name="arm"}, {at_s=0.5, name="trajectory", file="Trajet d'Été.csv", relative=true}]"""
    )
    sets = ("control.law=ma loi é.py:MyLaw", f"command={script}", "require={}", "duration_s=3")
    cli("run", folder, "--fast", "--out", "essai é", *(f"--set={each}" for each in sets))
    shutil.rmtree(folder)
    cli("run", "essai é", "--fast", "--out", "again")
    first, again = (Log(tmp_path / name)["state"] for name in ("essai é", "again"))
    np.testing.assert_array_equal(first["quat"], again["quat"])
    turn_rad = angle_rad(first["reference_quat"][50], first["reference_quat"][-1])
    assert np.degrees(turn_rad) == pytest.approx(1.5, abs=0.01)


def test_neither_an_ascii_terminal_nor_a_name_that_is_not_utf8_costs_the_result(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    name = os.fsdecode("été".encode("cp1252"))
    shutil.copy(built_ins("scenario")["slew"], tmp_path / f"{name}.toml")
    assert "PASSED: ?t?" in cli("run", f"{name}.toml", "--fast", "--link", "direct", "--out", name).stdout
    cli("report", name, name)


def test_a_command_that_checks_itself_against_the_rig_is_of_the_kind_that_is_asked_to():
    def kinds_below(base):
        return [kind for child in base.__subclasses__() for kind in (child, *kinds_below(child))]

    Assembly(Plan(load_scenario("slew"), endpoint="unused"))  # It imports every guidance mode and task.
    checking = [kind for kind in kinds_below(Command) if hasattr(kind, "check")]
    assert len(checking) > 10 and all(issubclass(kind, RigCommand) for kind in checking)
