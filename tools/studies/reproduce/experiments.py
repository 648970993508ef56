"""Finds the experiments by name, and runs them."""

import pkgutil
import re
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from airbearing.core.errors import InputError, RunError, suggestion
from airbearing.tools.studies import reproduce
from airbearing.tools.studies.reproduce.rows import Result, Row


@dataclass(frozen=True)
class Experiment:
    paper: str
    citation: str
    name: str
    module: ModuleType

    @property
    def title(self) -> str:
        return _prose(self.module).partition("\n\n")[0].rstrip(".")

    @property
    def description(self) -> str:
        return _prose(self.module).partition("\n\n")[2]


@dataclass(frozen=True)
class Outcome:
    experiment: Experiment
    result: Result


def papers() -> list[str]:
    return [_public(found.name) for found in pkgutil.iter_modules(reproduce.__path__) if found.ispkg]


def find(selection: str | None = None) -> list[Experiment]:
    """The experiments of every paper, of `PAPER`, or the one called `PAPER/EXPERIMENT`."""
    if selection is None:
        return [experiment for paper in papers() for experiment in find(paper)]
    paper, _, wanted = _public(selection).partition("/")
    if paper not in papers():
        raise InputError(f"there is no paper {paper!r}; {suggestion(paper, papers())}")
    package = import_module(f"{reproduce.__name__}.{paper.replace('-', '_')}")
    modules = {_public(m.name): m.name for m in pkgutil.iter_modules(package.__path__) if m.name[0] != "_"}
    if wanted and wanted not in modules:
        raise InputError(f"{paper} has no experiment {wanted!r}; {suggestion(wanted, modules)}")
    return [
        Experiment(paper, _prose(package), name, import_module(f"{package.__name__}.{modules[name]}"))
        for name in ([wanted] if wanted else sorted(modules, key=_counting_order))
    ]


def perform(experiment: Experiment) -> Outcome:
    """An experiment that cannot finish is a miss, and does not cost the others their results."""
    try:
        result = experiment.module.run()
    except (InputError, RunError, ArithmeticError) as error:
        result = Result([Row("Runs to its end", "no", "yes", "", met=False, remark=str(error))])
    return Outcome(experiment, result)


def _public(name: str) -> str:
    return name.replace("_", "-")


def _prose(module: ModuleType) -> str:
    paragraphs = (module.__doc__ or module.__name__).split("\n\n")
    return "\n\n".join(" ".join(paragraph.split()) for paragraph in paragraphs)


def _counting_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)
