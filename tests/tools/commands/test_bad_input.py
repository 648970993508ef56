"""Every subcommand answers bad input with status 2 and its cause, and harms nothing."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from airbearing.core.sockets import free_endpoint
from airbearing.tools import cli

FORMAT_1 = Path(__file__).parents[2] / "formats" / "1"
OF_SCENARIOS = ("run", "fly", "sim", "check", "montecarlo", "envelope")
OF_LOGS = (
    "report",
    "export",
    "replay",
    "ground --port 0",
    *(f"calibrate {x}" for x in ("gyro", "inertia", "wheels")),
)
WITH_ENDPOINT = ("run", "fly", "sim", "demo", "ground", "monitor", "send")
CASES = {
    **{f"{name} gone.toml": "there is no scenario file gone.toml" for name in OF_SCENARIOS},
    **{f"{name} folder": "there is no file or built-in scenario 'folder'" for name in OF_SCENARIOS},
    **{f"{name} run/log.mcap": "log.mcap: is not a text file" for name in OF_SCENARIOS},
    **{f"{name} run/rig.toml": "this looks like a rig" for name in OF_SCENARIOS},
    **{f"{name} slew --set rig.rate_hz=10001": "rate_hz: cannot be 10001" for name in OF_SCENARIOS},
    **{f"{name} gone": "gone: cannot be read" for name in OF_LOGS},
    **{f"{name} folder": "folder/log.mcap: cannot be read" for name in OF_LOGS},
    **{f"{name} run/rig.toml": "rig.toml: is not an MCAP log" for name in OF_LOGS},
    **{f"{name} holed.mcap": "holed.mcap: .*damaged" for name in OF_LOGS},
    **{
        f"{name} --duration {value}": "duration_s: "
        for name in ("run slew", "fly slew", "sim slew", "demo", "montecarlo slew")
        for value in ("nan", "0", "-1")
    },
    **{
        f"{name} --out empty/x": "empty.*(Not a directory|is in the way)"
        for name in ("run slew --fast", "report run", "export run", "replay run", "reproduce mrp-steering")
    },
    **{
        f"{name} run --out {out}": f"{out} exists, and is no report or export"
        for name in ("report", "export")
        for out in ("run/rig.toml", "holed.mcap")
    },
    "report run --out run/log.mcap": "is the log itself",
    "replay start.mcap": "cut off before its first tick",
    "run empty": "empty: is empty",
    "run ~no-such-user/a.toml": "there is no scenario file",
    "run slew --seed -1": "seed: cannot be -1",
    "run slew --set rig.wheel.encoder_steps=1e29": "encoder_steps: cannot be 1e\\+29",
    "check " + "x" * 300: "File name too long",
    "run slew --set seed=" + "[" * 5000: "seed: the value is nested too deeply",
    "send note text=" + "1" * 5000: "text: the value .* has thousands of digits",
    "init slew empty": "empty: a file of that name is in the way",
    "init slow": "did you mean 'slew'",
    "keys empty/x": "empty/x: cannot be used: Not a directory",
    "list more": "unexpected extra argument",
    "monitor --endpoint 5710": "not an address of the form",
    "send note text": "not of the form KEY=VALUE",
    "decode folder --driver vesc": "folder: Is a directory",
    "track empty": "cannot be read as a video or a picture",
    "track folder --rate-hz nan": "rate_hz: must be a finite number",
    "import gone.csv --rig cubesat": "gone.csv",
    "markers --ids 0-3 --size-mm 900": "can be 190 mm at most",
    "calibrate sensors empty": "empty: is not an MCAP log",
    "calibrate camera folder": "holds no pictures",
    "bench sook": "did you mean 'soak'",
    "margins gone.toml": "there is no scenario file gone.toml",
    "margins run": "has no measured response",
    "margins holed.mcap": "holed.mcap: .*damaged",
    "margins slew --set control.gains.kq=1": "kq: is not a known key",
}


@pytest.fixture
def airbearing(tmp_path, monkeypatch):
    """Runs the command line in this process, among good and bad files, and returns its exit status."""
    log = (shutil.copytree(FORMAT_1, tmp_path / "run") / "log.mcap").read_bytes()
    middle = log.index(b'{"t_s":1.5') - 31  # The start of a message's record.
    (tmp_path / "holed.mcap").write_bytes(log[:middle] + bytes(512) + log[middle + 512 :])
    (tmp_path / "start.mcap").write_bytes(log[: log.index(b'{"t_s":0.0')])
    (tmp_path / "folder").mkdir()
    (tmp_path / "empty").touch()
    monkeypatch.chdir(tmp_path)
    # What the program sets up for its own process must not stay with the tests'.
    for name in ("gc.freeze", "gc.set_threshold", "signal.signal"):
        monkeypatch.setattr(name, lambda *_: None)

    def run(line):
        words = shlex.split(line)
        if words[0] in WITH_ENDPOINT and "--endpoint" not in words:
            words += ["--endpoint", free_endpoint()]
        monkeypatch.setattr(sys, "argv", ["airbearing", *words])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return ending.value.code

    return run


@pytest.mark.parametrize("line", CASES, ids=lambda line: line[:60])
def test_the_cause_is_named_and_no_file_changes(line, airbearing, tmp_path, capfd):
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert airbearing(line) == 2
    assert re.search(CASES[line], capfd.readouterr().err)
    assert before == {path: path.read_bytes() for path in before}


def test_every_subcommand_has_a_case():
    assert [name for name in cli.SUBCOMMANDS if not any(line.startswith(name) for line in CASES)] == []


@pytest.mark.parametrize("text", ["[1]", '{"a": 1}', "{"])
def test_a_damaged_summary_is_made_again_from_the_log(text, airbearing, tmp_path):
    (tmp_path / "run" / "summary.json").write_text(text)
    assert airbearing("report run") == 0
    assert "0.141" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
