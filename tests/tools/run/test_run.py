import csv
import io
import json

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from scipy.io import loadmat

from airbearing import Log
from airbearing.core.version import VERSION
from tests.support import angle_rad


def test_the_example_matches_basilisk_on_both_links_bit_for_bit(shared, cli, tmp_path):
    expected = json.loads((shared / "reference/slew_closed_loop.json").read_text())["expected"]
    logs = []
    for link in ("direct", "zmq"):
        done = cli(
            "run", shared / "examples/scenario.toml", "--fast", "--link", link, "--out", link, "--json"
        )
        summary = json.loads(done.stdout)
        assert summary == json.loads((tmp_path / link / "summary.json").read_text())
        assert (summary["ticks"], summary["final_mode"], summary["faults"], summary["passed"]) == (
            6000,
            "armed",
            [],
            True,
        )
        log = Log(tmp_path / link)
        logs.append(log.read(log.channels))
    truth = logs[0]["/truth"]
    assert angle_rad(truth["quat"][::100], expected["quat"]).max() < 1e-9
    assert truth["wheel_speed_rad_s"][::100] == pytest.approx(
        np.array(expected["wheel_speed_rad_s"]), abs=1e-8
    )
    for name, columns in logs[0].items():
        assert all(column.tobytes() == logs[1][name][field].tobytes() for field, column in columns.items())


def test_a_copy_with_the_users_law_runs_and_then_everything_reads_it(cli, tmp_path):
    cli("init", "slew", "mine")
    assert "exists already" in cli("init", "slew", "mine", status=2).stderr
    assert json.loads(cli("check", "mine/scenario.toml", "--json").stdout)["law"] == "mrp_steering"
    note = '[[command]]\nat_s = 1\nname = "note"\ntext = "=1+1 <script>alert(1)</script>"\n'
    scenario = tmp_path / "mine/scenario.toml"
    scenario.write_text(scenario.read_text().replace("[require]", note + "[require]"))
    law = tmp_path / "mine/my_law.py"
    chatter = "        error_rad = 2 *"
    law.write_text(
        "print('loaded')\n" + law.read_text().replace(chatter, "        print('tick')\n" + chatter)
    )
    fly = (
        "run",
        scenario,
        "--fast",
        "--duration",
        14,
        "--set",
        "control.law=my_law.py:MyLaw",
        "--out",
        "run",
    )
    assert cli(*fly).stdout.startswith("PASSED")
    assert "never overwritten" in cli(*fly, status=2).stderr

    with (tmp_path / "run/log.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert json.loads(next(reader.iter_metadata()).metadata["rig"])["name"] == "cubesat"
        truth = [
            (schema, json.loads(message.data)) for schema, _, message in reader.iter_messages(["/truth"])
        ]
    assert len(truth) == 1401 and truth[-1][1].keys() == json.loads(truth[0][0].data)["properties"].keys()
    quats = np.array([row["quat"] for _, row in truth])

    cli("export", "run")
    assert (np.loadtxt(tmp_path / "run/export/truth.csv", delimiter=",", skiprows=1)[:, 1:5] == quats).all()
    with (tmp_path / "run/export/events.csv").open() as file:
        assert any(row["text"].startswith("'=1+1") for row in csv.DictReader(file))
    cli("export", "run/log.mcap", "--format", "npz", "--channel", "truth", "--out", "truth.npz")
    cli("export", "run", "--out", "all.mat")
    cli("export", "run", "--channel", "gyro", "--out", "new/")
    assert (tmp_path / "new/gyro.csv").is_file()
    cli("export", "run", "--channel", "/truth", "--channel", "law/mylaw", "--out", "two.csv")
    assert (np.load(tmp_path / "truth.npz")["quat"] == quats).all()
    assert (loadmat(tmp_path / "all.mat", simplify_cells=True)["truth"]["quat"] == quats).all()
    assert "law_mylaw.feedback_nm_2" in (tmp_path / "two.csv").read_text().partition("\n")[0]
    assert "did you mean '/truth'" in cli("export", "run", "--channel", "trut", status=2).stderr

    law.unlink()
    assert json.loads(cli("replay", "run", "--json").stdout)["identical"]
    other = json.loads(
        cli("replay", "run", "--set", "control.gains.damping=2", "--out", "other", "--json").stdout
    )
    armed_s = next(event.t_s for event in Log(tmp_path / "run").events if event.name == "armed")
    assert other["first_difference"]["tick"] == round(100 * armed_s)
    assert "/state mode" not in other["largest_differences"]
    cli("report", "run", "other", "--out", "both.html")
    page = (tmp_path / "both.html").read_text()
    assert "&lt;script&gt;alert(1)" in page and "<script>alert(1)" not in page and "Verdict: other" in page

    copy = next((tmp_path / "run/files").rglob("my_law.py"))
    copy.write_text(copy.read_text().replace("error_rad = 2 *", "error_rad = (2 + (state.t_s >= 5)) *"))
    assert "First difference at tick 500 " in cli("replay", "run", status=1).stdout


def test_a_missed_requirement_exits_1_and_a_thin_log_cannot_be_replayed(cli, tmp_path):
    changes = ("--set", "require.final_error_deg=1e-9", "--set", "log.rate_hz=1")
    done = cli("run", "slew", "--fast", "--link", "direct", "--out", "run", "--profile", *changes, status=1)
    assert "final_error_deg was missed" in done.stderr and (tmp_path / "run/profile.html").exists()
    assert len(Log(tmp_path / "run")["state"]["t_s"]) == 26
    assert "every tick" in cli("replay", "run", status=2).stderr
    cli("report", "run")


@pytest.mark.parametrize("link", ["direct", "zmq"])
def test_a_diverging_simulation_is_a_named_failure(cli, link):
    done = cli(
        "run",
        "slew",
        "--fast",
        "--link",
        link,
        "--set",
        "truth.external_torque_nm=[0,0,1e9]",
        "--json",
        status=1,
    )
    assert "simulation_diverged" in [fault["name"] for fault in json.loads(done.stdout)["faults"]]


def test_list_names_what_can_be_run(cli):
    listed = json.loads(cli("list", "--json").stdout)
    assert "cubesat" in listed["rigs"] and "slew" in listed["scenarios"]
    assert "did you mean 'slew'" in cli("run", "slwe", status=2).stderr


def uncompressed(path):
    """A log as another tool would write it with no chunks, so that its text can be changed."""
    reader, writer = (
        make_reader(io.BytesIO(path.read_bytes())),
        Writer(out := io.BytesIO(), use_chunking=False),
    )
    writer.start()
    for record in reader.iter_metadata():
        writer.add_metadata(record.name, record.metadata)
    ids = {c.id: writer.register_channel(c.topic, "json", 0) for c in reader.get_summary().channels.values()}
    for _, channel, message in reader.iter_messages():
        writer.add_message(ids[channel.id], message.log_time, message.data, message.publish_time)
    writer.finish()
    return out.getvalue()


def test_a_replay_names_another_release_and_what_only_one_side_has(cli, tmp_path):
    cli(
        "run",
        "slew",
        "--fast",
        "--link",
        "direct",
        "--duration",
        "0.2",
        "--set",
        "require={}",
        "--out",
        "new",
    )
    data = uncompressed(tmp_path / "new/log.mcap").replace(VERSION.encode(), b"9" * len(VERSION))
    (tmp_path / "other.mcap").write_bytes(
        data.replace(b"error_rad", b"wrong_rad").replace(b"wheel_command", b"wheel_orders_")
    )
    said = cli("replay", "other.mcap", "--set", "seed=1").stdout
    assert f"the log is from {'9' * len(VERSION)} and this is {VERSION}" in said
    assert all(field in said for field in ("/state wrong_rad", "/state error_rad", "/wheel_command mode"))
