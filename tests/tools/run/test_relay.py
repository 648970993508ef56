import json
import os
import re
import signal

import numpy as np
import pytest

from airbearing import Log
from airbearing.core.errors import InputError
from airbearing.core.messages import LoopState
from airbearing.core.sockets import free_endpoint
from airbearing.ground.report.panels.relay import loop_rates_hz
from airbearing.tools.bench._programs import children_of
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from tests.processes import gone, start, wait_for
from tests.support import ARM, answers, at, faults

NEARLY_LINED_UP = {
    "truth.quat": [0, 0, 0, 1],
    "truth.deck.angle_deg": 89.5,
    "truth.stage": {"angle_deg": [0.3, 0], "track": {"position_m": [0, 5, 0.55]}},
    "truth.relay.board": {"position_m": [5, 0.02, 0.25], "velocity_m_s": [0, 0.02, 0.01]},
    "require": {},
}
NO_MIRRORS = {f"rig.{kind}": [] for kind in ("mirror", "narrow_camera", "position_sensor")}
BEGIN = [ARM, at(0, "relay"), at(0, "laser", on=True)]


def relayed(duration_s, commands, changes=None, mirrors=False):
    scenario = load_scenario("relay", NEARLY_LINED_UP | {"duration_s": duration_s, "command": commands})
    if not mirrors:
        truth = {name: table for name, table in scenario.truth.items() if name != "beam"}
        scenario = scenario.changed(NO_MIRRORS | {"truth": truth})
    return simulate(scenario, changes)


def as_toml(value):
    return json.dumps(value, separators=(",", "="))


def value_at(result, channel, field, t_s):
    return result[channel][field][np.searchsorted(result[channel]["t_s"], t_s, "right") - 1]


def test_the_built_in_passes_and_its_report_shows_what_each_mirror_gains(cli, tmp_path):
    summary = json.loads(cli("run", "relay", "--fast", "--seed", 77, "--out", "run", "--json").stdout)
    assert summary["passed"] and not summary["faults"]
    log = Log(tmp_path / "run")
    assert len([event for event in log.events if event.name == "target_found" and event.t_s > 0.2]) == 3
    assert [held for _, held in loop_rates_hz(log).values()] == pytest.approx([5000, 400], rel=1e-3)
    page = (tmp_path / cli("report", "run").stdout.strip()).read_text()
    stages = "Body alone", "With the jitter mirror", "With both mirrors"
    alone, jitter, both = (float(re.search(f"<td>{name}</td><td>(.*?)<", page)[1]) for name in stages)
    assert alone > 3 * jitter > 15 * both > 0


def test_a_blocked_beam_is_found_again_and_safe_shuts_everything():
    commands = [*BEGIN, at(3, "safe")]
    blocked = {"truth.beam.blocked": [{"from_s": 2.0, "to_s": 2.01}]}
    result = relayed(3.3, commands, blocked, mirrors=True)
    loops = [value_at(result, "mirror", "loop", t_s).tolist() for t_s in (1.99, 2.0, 2.99, 3.02)]
    assert loops[0] == loops[2] == [LoopState.TRACKING] * 2 and loops[1][0] == LoopState.SEARCHING
    assert loops[3] == [LoopState.CENTRED] * 2 and np.abs(result["mirror"]["angle_rad"][-1]).max() < 1e-9
    assert value_at(result, "shutter", "open", 3.0) and not result["truth/beam"]["lit"][-29:].any()
    assert not result["deck_command"]["rate_rad_s"][-30:].any()
    assert not result["stage_command"]["rate_rad_s"][-30:].any()


def test_lockstep_gives_the_same_beam_on_both_links(cli, tmp_path):
    sets = [part for key, value in NEARLY_LINED_UP.items() for part in ("--set", f"{key}={as_toml(value)}")]
    cli(
        "run",
        "relay",
        "--fast",
        "--duration",
        2.5,
        "--out",
        "run",
        *sets,
        "--set",
        f"command={as_toml(BEGIN)}",
    )
    over_zmq, direct = Log(tmp_path / "run")["truth/beam"], relayed(2.5, BEGIN, mirrors=True)["truth/beam"]
    assert direct["miss_rad"][-1] < 5e-5
    np.testing.assert_array_equal(over_zmq["miss_rad"], direct["miss_rad"])


@pytest.mark.parametrize("form", ["exact", "linear", "transmitter"])
def test_each_form_holds_the_target_and_only_the_dual_ones_roll_to_the_source(form):
    higher = {"truth.stage.track.position_m": [0, 5, 0.7], "truth.stage.angle_deg": [0, -1.7]}
    result = relayed(5, [ARM, at(0, "relay", form=form), at(0, "laser", on=True)], higher)
    assert result.summary["final_error_deg"] < 0.01 and not faults(result)
    assert result["shutter"]["open"][-1] == (form != "transmitter")
    assert (abs(result["camera"]["elevation_rad"][-1, 1]) < 2e-4) == (form != "transmitter")


def test_ends_to_the_right_are_found_by_searching_that_way():
    changes = {"truth.relay.board.position_m": [5, -1, 0.25], "truth.deck.angle_deg": 110}
    result = relayed(3, [ARM, at(0, "relay", search="right")], changes | {"truth.stage.angle_deg": [0, 9]})
    ends = ("target", "source", "platform")
    assert [value_at(result, "relay", end, 0.5) for end in ends] == [0, 0, 0]
    assert [value_at(result, "relay", end, 3.0) for end in ends] == [1, 1, 1]


def test_the_shutter_is_closed_while_the_board_is_hidden_and_the_relay_coasts():
    result = relayed(5, BEGIN, {"truth.scene.occlusion": [{"from_s": 2.5, "to_s": 4, "light": "board"}]})
    opened = [value_at(result, "shutter", "open", t_s).item() for t_s in (0.1, 2.45, 2.6, 3.9, 4.9)]
    assert opened == [False, True, False, False, True] and not faults(result)
    assert np.degrees(result["error"]["attitude_rad"][250:]).max() < 0.1


def test_a_source_that_passes_over_the_target_leaves_the_transmitter_on_it():
    track = {"position_m": [5, 0.7, 0.7], "velocity_m_s": [0, -0.15, 0]}
    result = relayed(9, BEGIN, {"truth.stage.track": track, "truth.deck.angle_deg": 8})
    passing = np.argmax(result["deck"]["angle_rad"][:, 0] < 0)
    assert 300 < passing < 600 and result["relay"]["constrained"][passing] and not faults(result)
    assert not result["shutter"]["open"][passing] and result["error"]["tilt_rad"].max() < np.radians(16)
    assert np.degrees(result["error"]["attitude_rad"][250:]).max() < 0.05


@pytest.mark.parametrize(
    ("fault", "device", "raised"),
    [("dropout", "receiver", "stale_sensor"), ("unplug", "source_azimuth", "stale_actuator")],
)
def test_without_one_of_its_devices_the_relay_ends_with_the_shutter_closed(fault, device, raised):
    result = relayed(3, [*BEGIN, at(2, "inject", fault=fault, device=device), at(2.9, "relay")])
    assert faults(result) == [(raised, "isolate")] and result.summary["final_mode"] == "armed"
    assert value_at(result, "shutter", "open", 2.0) and not value_at(result, "shutter", "open", 2.3)
    assert answers(result, "relay")[-1] == ("rejected", f"the relay cannot work without {device}")


def test_a_stuck_mirror_is_named_and_the_other_takes_over_its_share():
    result = relayed(3.5, [*BEGIN, at(0, "inject", fault="stuck", device="jitter")], mirrors=True)
    assert faults(result) == [("mirror_stuck", "isolate")] and not result["mirror_command"]["steer"][-1, 0]
    assert (
        result["truth/beam"]["miss_rad"][-1]
        < 1e-4
        < np.linalg.norm(result["mirror"]["angle_rad"][-1, 1]) / 10
    )


def test_a_shutter_that_stays_open_makes_the_platform_safe():
    result = relayed(
        3, [*BEGIN, at(2, "inject", fault="stuck", device="shutter"), at(2.2, "laser", on=False)]
    )
    assert faults(result) == [("shutter_stuck", "brake")] and result.summary["final_mode"] == "safe"


LAB_DRIVER = '''
from pathlib import Path
from airbearing import Driver

class Table(Driver):
    """A mirror and its sensor, with the beam 0.4 mrad off. It leaves the mirror's angle in a file."""

    KINDS = ("mirror", "position_sensor")
    shown = None

    def send(self):
        mirror, sensor = self.parts
        left_rad, up_rad = mirror.command["angle_rad"] or (0, 0)
        mirror.publish(self.now_ns, angle_rad=(left_rad, up_rad))
        sensor.publish(self.now_ns, offset_m=(left_rad + 4e-4, up_rad))
        if round(1e6 * left_rad) != self.shown:
            self.shown = round(1e6 * left_rad)
            Path("angle.txt").write_text(str(self.shown))
'''
LAB_RIG = """
format = 1
rate_hz = 20
limits = { lost_time_s = 1000 }
body = { inertia_kg_m2 = [[1, 0, 0], [0, 1, 0], [0, 0, 1]], mass_kg = 10 }
gyro = { device = { driver = "sim" }, timeout_s = 100 }
attitude_sensor = { device = { driver = "sim" }, timeout_s = 100 }

[mirror]
role = "jitter"
rate_hz = 1000
range_mrad = 5
resonance_hz = 200
damping = 0.7
timeout_s = 100
device = { driver = "lab.py:Table", port = "loop://" }

[position_sensor]
on = "bench"
radius_mm = 1
lever_m = 1
timeout_s = 100
device = { driver = "lab.py:Table", port = "loop://" }
"""


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "lab.py").write_text(LAB_DRIVER)
    (tmp_path / "rig.toml").write_text(LAB_RIG)
    (tmp_path / "lab.toml").write_text('format = 1\nrig = "rig.toml"\ncontrol.mirrors.jitter.ki_per_s = 50\n')
    return tmp_path / "lab.toml"


def test_a_labs_mirror_is_steered_by_its_own_process_and_centred_if_the_flight_loop_freezes(lab, cli):
    endpoint, angle = free_endpoint(), lab.with_name("angle.txt")
    launcher = start(lab.parent, "fly", lab, "--out", "run", "--endpoint", endpoint)
    try:
        wait_for(angle.exists)
        wait_for(lambda: start(lab.parent, "send", "arm", "--endpoint", endpoint).wait() == 0)
        wait_for(lambda: angle.read_text() == "-400")
        children = children_of(launcher.pid)
        os.kill(children["ab-flight"], signal.SIGSTOP)
        wait_for(lambda: angle.read_text() == "0")
        os.kill(children["ab-flight"], signal.SIGCONT)
        launcher.send_signal(signal.SIGINT)
        assert "Traceback" not in launcher.communicate(timeout=120)[1]
    finally:
        if launcher.poll() is None:
            os.killpg(launcher.pid, signal.SIGKILL)
    assert "ab-optics" in children and all(map(gone, children.values())) and angle.read_text() == "0"
    assert (Log(lab.parent / "run")["mirror"]["loop"] == LoopState.TRACKING).any()


def test_the_optical_loops_devices_cannot_be_partly_real(lab):
    scenario = load_scenario(lab, {"rig.position_sensor.device": {"driver": "sim"}})
    with pytest.raises(InputError, match=r"position_sensor\.0\.device: needs a driver of its own"):
        Assembly(Plan(scenario, "devices", paced=True))
