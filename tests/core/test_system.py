"""Other operating systems, stood in for by taking Linux's own calls away from every Python that starts."""

import json
import os
import re
import subprocess
import sys
import urllib.request

import pytest

from airbearing.core import system
from airbearing.core.sockets import free_endpoint
from airbearing.tools.bench._programs import command_line
from tests.processes import logged_until, start, wait_for

LIKE_MACOS = """
import os, sys

for name in [name for name in vars(os) if name.lower().startswith("sched_") and name != "sched_yield"]:
    delattr(os, name)

def no_proc(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith("/proc/"):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(no_proc)
"""
# What is imported first has a Windows half of its own.
LIKE_WINDOWS = f"""
import asyncio, multiprocessing.context, signal, subprocess
{LIKE_MACOS}
sys.modules.update(dict.fromkeys(["fcntl", "termios", "tty", "pty", "resource"]))
del os.fork, os.openpty, os.nice, os.sysconf, os.killpg, multiprocessing.context._concrete_contexts["fork"]
del signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGKILL, signal.pause, signal.pthread_sigmask
"""


def like(other, folder):
    (folder / "other").mkdir()
    (folder / "other" / "sitecustomize.py").write_text(other)
    path = os.pathsep.join(filter(None, [str(folder / "other"), os.environ.get("PYTHONPATH")]))
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}, "text": True}


SCRIPT = """
import os, sys, numba, airbearing
from airbearing.core import kernels
assert not hasattr(os, "fork")
assert airbearing.simulate("slew").summary["passed"]
assert airbearing.simulate("beacon-track", {"duration_s": 0.2})["state"]["t_s"][-1] == 0.2
with airbearing.Client(sys.argv[1]) as flight:
    flight.send("note", text="from afar")
assert len(airbearing.Log("run")["state"]["t_s"]) > 1

kernels._cache_folder = lambda: kernels.Path()
assert kernels.kernel(lambda x: 2 * x)(2) == 4 and list(kernels.Path().glob("*.nbc"))
"""


def test_without_fork_one_can_simulate_read_logs_command_and_watch(tmp_path):
    options, endpoint = like(LIKE_WINDOWS, tmp_path), free_endpoint()
    calm = ("--link", "direct", "--set", "rig.limits.lost_time_s=1000", "--duration", 600)
    run = start(tmp_path, "run", "slew", *calm, "--out", "run", "--endpoint", endpoint)
    words = command_line("ground", "--endpoint", endpoint, "--port", 0)
    station = subprocess.Popen(words, stdout=subprocess.PIPE, **options)
    try:
        wait_for(lambda: logged_until(tmp_path / "run") > 0)
        (tmp_path / "script.py").write_text(SCRIPT)
        subprocess.run([sys.executable, "script.py", endpoint], check=True, **options)
        with urllib.request.urlopen(re.search(r"http\S+", station.stdout.readline())[0]) as page:
            assert b"Airbearing" in page.read()
        assert station.poll() is None
    finally:
        for process in (station, run):
            process.terminate()
            process.communicate()
    subprocess.run(command_line("report", "run"), check=True, **options)
    for command in ("run", "montecarlo"):
        refused = subprocess.run(command_line(command, "slew"), capture_output=True, **options)
        assert refused.returncode == 2 and "WSL" in refused.stderr


def test_a_real_time_run_needs_no_cores_priority_or_proc(tmp_path):
    sets = ("--set", "rig.core=0", "--set", "rig.limits.lost_time_s=1000", "--set", "require={}")
    words = command_line("run", "slew", "--duration", 1, *sets, "--endpoint", free_endpoint(), "--json")
    done = subprocess.run(words, capture_output=True, **like(LIKE_MACOS, tmp_path))
    summary = json.loads(done.stdout)
    assert summary["duration_s"] == 1 and not summary["faults"]
    assert "normal priority" in done.stderr and "on any core" in " ".join(done.stderr.split())


@pytest.mark.parametrize(("platform", "start"), [("linux", "ipc://@"), ("darwin", "ipc:///")])
def test_only_linux_has_sockets_without_a_file(monkeypatch, platform, start):
    monkeypatch.setattr(sys, "platform", platform)
    assert system.private_address().startswith(start)
