"""The package as a user gets it: built into a wheel, and installed away from the source."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ROOMS = ("core", "drivers", "flight", "sim_hw", "ground", "tools")


def files_in(folder):
    paths = (path for room in ROOMS for path in (folder / room).rglob("[!.]*"))
    return {path.relative_to(folder) for path in paths if path.is_file() and "__pycache__" not in path.parts}


def output_of(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["with links", "links as plain files"])
def installed(request, tmp_path_factory):
    """Built from a copy, since setuptools writes beside the source and reuses what it finds there.

    The wheel is built from the source distribution. Git on Windows may check a link out as a plain file.
    """
    source, wheels, target = (tmp_path_factory.mktemp(name) for name in ("source", "wheels", "mes outils é"))
    for folder in ("airbearing", *ROOMS):
        shutil.copytree(ROOT / folder, source / folder, True, shutil.ignore_patterns("__pycache__"))
    for room in ROOMS if request.param != "with links" else ():
        (source / "airbearing" / room).unlink()
        (source / "airbearing" / room).write_text(f"../{room}")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    output_of(sys.executable, "-m", "build", "--no-isolation", "--outdir", wheels, source)
    (wheel,) = wheels.glob("*.whl")
    alone = ("--no-deps", "--no-index", "--no-compile")
    output_of(sys.executable, "-m", "pip", "install", *alone, "--target", target, wheel)
    return target


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(installed):
    assert files_in(installed / "airbearing") == files_in(ROOT)
    assert {path.name for path in installed.iterdir() if path.suffix != ".dist-info"} == {"airbearing", "bin"}


def test_it_flies_and_reports_beside_a_labs_own_tools_and_drivers(installed, tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(installed)}}
    (tmp_path / "tools.py").write_text("MINE = 1")
    (tmp_path / "drivers").mkdir()
    (tmp_path / "drivers" / "__init__.py").write_text("MINE = 2")
    (tmp_path / "flight").mkdir()
    (tmp_path / "flight" / "plan.py").write_text("MINE = 3")
    (tmp_path / "script.py").write_text(
        "import airbearing, tools, drivers, flight.plan\n"
        "assert airbearing.simulate('slew').summary['passed']\n"
        "assert (tools.MINE, drivers.MINE, flight.plan.MINE) == (1, 2, 3)\n"
        "print(airbearing.simulate.__code__.co_filename)"
    )
    assert Path(output_of(sys.executable, "script.py", **options).strip()).is_relative_to(installed)
    program = installed / "bin" / "airbearing"
    summary = json.loads(output_of(program, "run", "slew", "--fast", "--json", **options))
    assert summary["passed"] and summary["ticks"] == 2500
    output_of(program, "report", summary["folder"], **options)
    assert "final_error_deg" in (tmp_path / summary["folder"] / "report.html").read_text(encoding="utf-8")
