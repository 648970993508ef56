"""A law that is edited while its run goes on."""

import numpy as np
import pytest

from airbearing import Client, InputError, Log, RunError
from airbearing.core.sockets import free_endpoint
from tests.processes import start

SCENARIO = """
format = 1
rig = "cubesat"
duration_s = 600
control = { law = "law.py:Mine", gains = { size = 1e-4, spare = 2 } }
"""
LAW = """
from airbearing import Law, Table
class Mine(Law):
    class Gains(Table):
        size: float = 0.0
        spare: float = 0.0
    VALUES = {"version": float}
    def torque(self, state):
        self.values["version"] = 1
        return 0, 0, self.gains.size * self.values["version"]
"""
EDITED = LAW.replace('"] = 1', '"] = 2').replace("spare", "other")


def test_an_edited_law_flies_on_command_and_the_run_still_replays(tmp_path, cli):
    endpoint, law = free_endpoint(), tmp_path / "law.py"
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    law.write_text(LAW)
    calm = ("--link", "direct", "--set", "rig.limits.lost_time_s=1000")
    run = start(tmp_path, "run", ".", *calm, "--endpoint", endpoint, "--out", "run")
    try:
        with Client(endpoint, 300) as flight:
            flight.send("arm")
            flight.send("law", law="mine")
            law.write_text(EDITED)
            with pytest.raises(RunError, match="edited; disarm"):
                flight.send("law", law="mine")
            flight.send("disarm")
            for text, kind, words in (
                (LAW + "1 / 0", InputError, r"law\.py line 11"),
                (LAW.replace(": float}", ": 3}"), RunError, "VALUES"),
                (LAW.replace("size: float = 0.0", "size: str = ''"), InputError, "size"),
            ):
                law.write_text(text)
                with pytest.raises(kind, match=words):
                    flight.send("law", law="mine")
            flight.send("arm")
            flight.send("disarm")
            law.write_text(EDITED)
            flight.send("law", law="mine")
            flight.send("arm")
            flight.send("law", law="mine")
            flight.send("safe")
    finally:
        run.terminate()
        run.communicate()
    law.unlink()
    log = Log(tmp_path / "run")
    state, armed_s = log["state"], [e.t_s for e in log.events if (e.kind, e.name) == ("mode", "armed")]
    assert state["torque_nm"][np.searchsorted(state["t_s"], armed_s), 2].tolist() == [1e-4, 1e-4, 2e-4]
    assert log["law/mine"]["version"][-1] == 2
    assert "Identical" in cli("replay", "run").stdout
