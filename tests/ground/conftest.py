import re
import signal
import subprocess
import sys
import time

import pytest
import tomli_w

from airbearing.core.sockets import free_endpoint

# The rig's name and the law's note would act on a page or a terminal if they were not kept as text.
HOSTILE = "<img src=x onerror=alert(1)>[red]\x1b[2J"
SCENARIO = """
format = 1
name = "<img src=x onerror=alert(1)>[red]\\u001b[2J"
rig = "cubesat"
duration_s = 600
[control]
laws = ["mine.py:Mine"]
"""
LAW = """
from airbearing import Law, Table

class Mine(Law):
    class Gains(Table):
        damping: float = 0.2
    VALUES = {"effort_nm": 3}

    def torque(self, state):
        self.values["effort_nm"] = -self.gains.damping * state.rate_rad_s
        return self.values["effort_nm"]
"""


class Program:
    """The command line, left running, with all that it prints in a file."""

    def __init__(self, folder, arguments, prefix=(), **options):
        self._output = folder / f"output-{time.monotonic_ns()}.txt"
        command = [*prefix, sys.executable, "-m", "airbearing.tools", *map(str, arguments)]
        with self._output.open("w") as file:
            options = {"stdout": file, "stderr": file} | options
            self.process = subprocess.Popen(command, cwd=folder, **options)

    @property
    def output(self):
        return self._output.read_text()

    def prints(self, pattern, timeout_s=300):
        give_up_s = time.monotonic() + timeout_s
        while True:
            over = self.process.poll() is not None or time.monotonic() > give_up_s
            if match := re.search(pattern, self.output):
                return match[0]
            assert not over, self.output
            time.sleep(0.05)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        status = self.process.wait(120)
        assert "Traceback" not in self.output, self.output
        return status


class Lab:
    """A folder with a scenario that nobody has armed, and the programs started in it."""

    hostile = HOSTILE

    def __init__(self, folder):
        self.folder, self._programs = folder, []
        self.endpoint = free_endpoint()
        (folder / "idle.toml").write_text(SCENARIO)
        (folder / "mine.py").write_text(LAW)

    def start(self, *arguments, **options):
        self._programs.append(Program(self.folder, arguments, **options))
        return self._programs[-1]

    def fly(self, out, *more, **options):
        """In one process and forgiving of lost time, since a busy machine must not cause a fault."""
        calm = ("--link", "direct", "--set", "rig.limits.lost_time_s=1000")
        run = self.start(
            "run", "idle.toml", *calm, "--endpoint", self.endpoint, "--out", out, *more, **options
        )
        run.prints("scheduling")
        return run

    def close(self):
        for program in self._programs:
            program.process.kill()
            program.process.wait()


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture(scope="module")
def flying(tmp_path_factory):
    """A lab whose flight loop is up."""
    lab = Lab(tmp_path_factory.mktemp("flying"))
    try:
        lab.fly("run")
        yield lab
    finally:
        lab.close()


@pytest.fixture(scope="session")
def logged(tmp_path_factory):
    """Flies a scenario in lockstep, whatever its verdict, and returns its folder."""

    def fly(rig, duration_s, *commands, **tables):
        lab = Lab(tmp_path_factory.mktemp("logged"))
        script = [{"at_s": at_s, "name": name, **dict(*more)} for at_s, name, *more in commands]
        scenario = {"format": 1, "rig": rig, "duration_s": duration_s, "seed": 1, "command": script}
        (lab.folder / "scenario.toml").write_text(tomli_w.dumps(scenario | tables))
        run = lab.start("run", ".", "--fast", "--link", "direct", "--out", "run")
        assert run.process.wait(300) in (0, 1) and "Traceback" not in run.output, run.output
        return lab.folder / "run"

    return fly


@pytest.fixture(scope="session")
def logged_slew(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("logged"))
    run = lab.start("run", "slew", "--fast", "--link", "direct", "--out", "run", "--duration", 14)
    assert run.process.wait(300) == 0, run.output
    return lab.folder / "run"
