"""The package as a user gets it: built into a wheel, and installed away from the source."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ("airbearing", "drivers", "flight", "sim_hw", "ground", "tools")


def files_in(folder):
    paths = (path for package in PACKAGES for path in (folder / package).rglob("[!.]*"))
    return {path.relative_to(folder) for path in paths if path.is_file() and "__pycache__" not in path.parts}


def output_of(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Built from a copy, since setuptools writes beside the source and reuses what it finds there."""
    source, wheels, target = (tmp_path_factory.mktemp(name) for name in ("source", "wheels", "mes outils é"))
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    output_of(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", wheels, source)
    (wheel,) = wheels.iterdir()
    alone = ("--no-deps", "--no-index", "--no-compile")
    output_of(sys.executable, "-m", "pip", "install", *alone, "--target", target, wheel)
    return target


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(installed):
    assert files_in(installed) == files_in(ROOT)
    assert {path.name for path in installed.iterdir() if path.suffix != ".dist-info"} == {*PACKAGES, "bin"}


def test_it_flies_and_reports_from_another_folder(installed, tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(installed)}}
    source = output_of(sys.executable, "-c", "import tools; print(tools.__file__)", **options)
    assert Path(source.strip()).is_relative_to(installed)
    program = installed / "bin" / "airbearing"
    summary = json.loads(output_of(program, "run", "slew", "--fast", "--json", **options))
    assert summary["passed"] and summary["ticks"] == 2500
    output_of(program, "report", summary["folder"], **options)
    assert "final_error_deg" in (tmp_path / summary["folder"] / "report.html").read_text(encoding="utf-8")
