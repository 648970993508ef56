"""Two runs at once on one machine either work, or say what is taken."""

import json
import re

from airbearing import Client, Log
from airbearing.core.sockets import free_endpoint
from airbearing.tools.run.scenario import load_scenario
from tests.processes import start, wait_for

BRIEF = ("run", "slew", "--json", "--set", "require={}", "--set", "rig.limits.lost_time_s=100")


def outcomes(*runs):
    """Each run's exit status, output and errors, the best first."""
    ended = [(run, *run.communicate(timeout=300)) for run in runs]
    assert not any("Traceback" in errors for _, _, errors in ended)
    return sorted((run.returncode, output, errors) for run, output, errors in ended)


def test_fast_runs_need_no_address_and_get_a_folder_each(tmp_path):
    ended = outcomes(*(start(tmp_path, *BRIEF, "--fast", "--duration", 3) for _ in range(2)))
    assert [status for status, _, _ in ended] == [0, 0], ended
    first, second = (Log(tmp_path / json.loads(output)["folder"]) for _, output, _ in ended)
    assert first.path != second.path
    assert first["state"]["quat"].tobytes() == second["state"]["quat"].tobytes()


def test_on_two_endpoints_each_hears_only_its_own_operator(tmp_path):
    endpoints, runs = {}, []
    try:
        for name in "ab":
            endpoints[name] = free_endpoint()
            runs.append(
                start(tmp_path, *BRIEF, "--duration", 600, "--endpoint", endpoints[name], "--out", name)
            )
            Client(endpoints[name], 300).close()
        for name, endpoint in endpoints.items():
            with Client(endpoint, 60) as flight:
                flight.send("note", text=name)
    finally:
        for run in runs:
            run.terminate()
        outcomes(*runs)
    for name in "ab":
        assert [event.text for event in Log(tmp_path / name).events if event.kind == "note"] == [name]


def test_on_one_endpoint_the_second_names_it_and_leaves_the_first_alone(tmp_path, cli):
    endpoint = free_endpoint()
    first = start(tmp_path, *BRIEF, "--duration", 600, "--endpoint", endpoint, "--out", "first")
    try:
        with Client(endpoint, 300) as flight:
            for words in (("run", "slew"), ("fly", "slew"), ("demo", "--port", 0)):
                refusal = cli(*words, "--endpoint", endpoint, "--out", "second", status=2).stderr
                assert f"{endpoint}: the address is taken" in refusal
            flight.send("note", text="still here")
    finally:
        first.terminate()
        outcomes(first)
    assert not (tmp_path / "second").exists()


def test_of_two_that_start_together_on_one_endpoint_one_flies(tmp_path):
    """Both find the address free before they compile."""
    endpoint = free_endpoint()
    runs = [start(tmp_path, *BRIEF, "--duration", 600, "--endpoint", endpoint) for _ in range(2)]
    try:
        wait_for(lambda: any(run.poll() is not None for run in runs))
        with Client(endpoint, 300) as flight:
            flight.send("note", text="still here")
    finally:
        for run in runs:
            run.terminate()
        _, (status, _, errors) = outcomes(*runs)
    assert status == 2 and f"{endpoint}: the address is taken" in errors
    assert len(list((tmp_path / "runs").iterdir())) == 1


def test_of_two_that_start_together_in_one_folder_one_flies(tmp_path):
    runs = [start(tmp_path, *BRIEF, "--fast", "--duration", 3, "--out", "run", "--seed", n) for n in (1, 2)]
    (flown, output, _), (refused, _, errors) = outcomes(*runs)
    assert (flown, refused) == (0, 2) and re.search("run exists|run.rig.toml: .* in the way", errors)
    seed = json.loads(output)["seed"]
    assert Log(tmp_path / "run").header.seed == load_scenario(tmp_path / "run" / "scenario.toml").seed == seed
