import json
import math
import sys

import pytest
import typer

from airbearing.core.errors import InputError
from airbearing.tools.commands.reproduce import command
from airbearing.tools.studies import reproduce
from airbearing.tools.studies.reproduce import above, below, between, experiments, holds, near


@pytest.fixture
def paper(tmp_path, monkeypatch):
    """Adds experiments, each given by the body of its `run`, to a paper called toy-paper."""
    folder = tmp_path / "papers" / "toy_paper"
    folder.mkdir(parents=True)
    (folder / "__init__.py").write_text('"""A citation."""')
    monkeypatch.setattr(reproduce, "__path__", [*reproduce.__path__, str(folder.parent)])

    def add(**bodies):
        imports = (
            "from airbearing.tools.studies.reproduce import *\nfrom airbearing.core.errors import RunError"
        )
        for name, body in bodies.items():
            (folder / f"{name}.py").write_text(f'"""Title of {name}."""\n{imports}\ndef run(): {body}')

    yield add
    for name in [name for name in sys.modules if "toy_paper" in name]:
        del sys.modules[name]


def test_verdicts_follow_the_numbers():
    met = [near("", -1.009, -1, rel=0.01), near("", 0.0009, 0, rel=0.01, abs=0.001), between("", 2, 1, 3)]
    missed = [near("", 1.011, 1, rel=0.01), below("", 2, 1, partly=True), above("", 1, 2), holds("", False)]
    missed += [near("", math.nan, 1, abs=9), below("", math.nan, 1), above("", math.nan, 1)]
    assert {row.verdict for row in met} == {"ok"}
    assert {row.verdict for row in missed} == {"miss"}
    assert below("", 1, 2, partly=True).verdict == "partly"


def test_experiments_are_found_by_name_in_counting_order(paper):
    paper(example_10="pass", example_9="pass", _shared="pass")
    assert [found.name for found in experiments.find("toy-paper")] == ["example-9", "example-10"]
    assert [found.title for found in experiments.find("toy-paper/example-10")] == ["Title of example_10"]
    with pytest.raises(InputError, match="did you mean 'toy-paper'"):
        experiments.find("toy-papr")


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("return Result([near('x', 1.0, 1.0)])", 0),
        ("return Result([near('x', float('nan'), 1.0)])", 1),
        ("raise RunError('diverged')", 1),
    ],
)
def test_a_miss_decides_the_exit_status_and_keeps_the_other_rows(paper, tmp_path, capsys, body, status):
    paper(first=body, second="return Result([below('y', 1, 2, sampled=1.5)])")
    with pytest.raises(typer.Exit) as stop:
        command("toy-paper", tmp_path / "out", as_json=True)
    printed = json.loads(capsys.readouterr().out)
    assert stop.value.exit_code == status == printed["counts"]["miss"]
    assert printed["rows"][1]["sampled"] == 1.5
    assert "Title of second" in (tmp_path / "out" / "report.html").read_text()


def test_earlier_results_are_not_overwritten(cli, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert "never overwritten" in cli("reproduce", "--out", tmp_path, status=2).stderr
    assert (tmp_path / "report.html").read_text() == "mine"
