"""A study from its start, or from where it was interrupted, to its table and report."""

import json
import shlex
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from airbearing.tools.results import progress_bar
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.montecarlo import report
from airbearing.tools.studies.montecarlo.crew import Crew
from airbearing.tools.studies.montecarlo.findings import Findings, write_table
from airbearing.tools.studies.montecarlo.journal import Journal, Outcome
from airbearing.tools.studies.montecarlo.study import Study
from airbearing.tools.terminal import say

_PATIENCE_S, _PATIENCE_PER_TICK_S = 600.0, 0.02


def conduct(
    name: str, changes: dict[str, object], crew: Crew, out: Path | None = None, timeout_s: float | None = None
) -> dict[str, Any]:
    """Returns the summary. The default folder is named by the study's content, so that a repeat resumes."""
    with redirect_stdout(sys.stderr):
        study = Study(load_scenario(name, changes))
    scenario, runs = study.scenario, study.settings.runs
    timeout_s = timeout_s or _PATIENCE_S + _PATIENCE_PER_TICK_S * scenario.duration_s * scenario.rig.rate_hz
    folder = out or Path("runs", f"montecarlo-{study.fingerprint[:10]}")
    with Journal(folder, study.fingerprint) as journal:
        if done := sum(run in journal for run in range(runs)):
            say(f"Resuming in {folder}: {done} of {runs} runs are done.")
        with progress_bar() as progress:
            task = progress.add_task("runs", total=runs, completed=done)
            for outcome in crew.fly(study, (run for run in range(runs) if run not in journal), timeout_s):
                journal.add(outcome)
                progress.advance(task)

        (folder / "rig.toml").write_text(tomli_w.dumps(scenario.rig.document()), encoding="utf-8")
        rerun = partial(_rerun_command, name, changes, folder / "rig.toml")
        findings = Findings(journal.read(runs), runs)
        table, page = folder / "runs.csv", folder / "report.html"
        write_table(table, journal.read(runs), list(findings.figures), findings.differences, rerun)
        summary = report.summary_of(study, findings, rerun) | {"table": str(table), "report": str(page)}
        page.write_text(report.as_page(study, findings, summary), encoding="utf-8")
        (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


def _rerun_command(name: str, changes: dict[str, object], resolved_rig: Path, outcome: Outcome) -> str:
    own = {key: value for key, value in changes.items() if key != "seed" and not key.startswith("montecarlo")}
    if any(key.startswith("rig.") for key in outcome.drawn):
        # Draws name devices by their places in the resolved rig, where one table of the file may be several.
        own = {key: value for key, value in own.items() if not key.lower().startswith("rig.")}
        own["rig"] = str(resolved_rig)
    words = ["airbearing", "run", name, "--link", "direct", "--fast", "--seed", str(outcome.seed)]
    own = {key: value for key, value in own.items() if key not in outcome.changes}
    for key, value in (own | outcome.changes).items():
        words += ["--set", f"{key}={_toml(value)}"]
    return shlex.join(words)


def _toml(value: object) -> str:
    """On one line, which tomli_w will not do."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{_toml(key)}={_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_toml, value))}]"
    return tomli_w.dumps({"v": value})[len("v = ") : -1]
