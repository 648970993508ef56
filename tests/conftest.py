import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

from airbearing.tools.bench._programs import command_line

ROOT = Path(__file__).resolve().parents[1]
os.environ["PYTHONPATH"] = str(ROOT)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI must run every test, but this one was skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of reference results and recordings, which is kept beside the project."""
    folder = Path(os.environ.get("AIRBEARING_SHARED", ROOT.parent / "shared"))
    if not folder.is_dir():
        pytest.skip(f"needs the reference material in {folder}")
    return folder


@pytest.fixture(scope="session")
def opencv_doc():
    """OpenCV's sample photographs and videos, which nobody here made."""
    folder = Path("/usr/share/doc/opencv-doc")
    if not (folder / "examples/data/vtest.avi").is_file():
        pytest.skip("needs Debian's package opencv-doc")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Runs the command line in a fresh folder, checks its exit status, and returns the finished process."""

    def run(*arguments, status=0, timeout=600):
        command = command_line(*arguments)
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=timeout)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
