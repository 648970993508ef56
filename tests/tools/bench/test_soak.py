import subprocess
import sys

from airbearing.tools.bench import soak

# How long an answer or a frame takes says more about a shared machine than about the code.
TIMED = ("Slowest answer to a command", "Longest stall of the station's page")


def test_a_short_soak_has_no_leak_hang_gap_or_orphan(tmp_path):
    figures = {figure.name: figure for figure in soak.soak(tmp_path, 12, 0.15, seed=1)}
    assert [figure for name, figure in figures.items() if figure.met is False and name not in TIMED] == []
    assert all(figures[name].value < 30 for name in TIMED)
    assert figures["Commands accepted"].value >= 5
    assert figures["Time armed"].value > 0
    for process in ("launcher", "flight", "sim", "recorder", "relay", "tracker_up", "station"):
        assert process in figures["Descriptor growth in the second half, worst"].detail


def test_a_leak_is_seen_and_a_passing_connection_is_not():
    leaking = [(100 + 0.2 * n, 20 + n // 10) for n in range(100)]
    steady = [(100 + 50 * (n == 98), 20 + 9 * (n == 98)) for n in range(100)]
    assert [figure.met for figure in soak._leaks({"flight": steady, "station": leaking}, 1800)] == [False] * 2
    assert [figure.met for figure in soak._leaks({"flight": steady, "station": steady}, 1800)] == [True] * 2


def test_an_orphan_is_seen_after_its_parent_has_gone():
    script = "import os, sys\nif not os.fork(): sys.stdin.read()"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, start_new_session=True
    ) as parent:
        parent.wait(60)
        assert len(soak._processes([parent.pid])) == 1
