"""`airbearing bench`."""

import json
from dataclasses import asdict
from importlib import import_module
from typing import Annotated

import typer

from airbearing.core import plugins
from airbearing.core.errors import InputError, suggestion
from airbearing.tools.bench.figure import Figure
from airbearing.tools.commands._options import AsJson
from airbearing.tools.terminal import say

_PACKAGE = "airbearing.tools.bench"
_DEFAULT = ("lockstep", "real-time", "start-up")


def command(
    topics: Annotated[
        list[str] | None, typer.Argument(help=f"Topics, or 'all'. [default: {' '.join(_DEFAULT)}]")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Short runs, which give rough figures.")] = False,
    as_json: AsJson = False,
) -> None:
    """Measure speed and memory against yardsticks. Run it on a machine that is otherwise idle.

    A figure that misses its target is marked, and does not change the exit status.
    """
    known = [name.replace("_", "-") for name in plugins.names_in(_PACKAGE) if name != "figure"]
    chosen = known if topics == ["all"] else topics or list(_DEFAULT)
    for topic in chosen:
        if topic not in known:
            raise InputError(f"there is no topic '{topic}'; {suggestion(topic, known)}")
    results = []
    for number, topic in enumerate(chosen, 1):
        module = import_module(f"{_PACKAGE}.{topic.replace('-', '_')}")
        say(f"[{number}/{len(chosen)}] {topic}: {str(module.__doc__).splitlines()[0]}")
        for figure in module.measure(quick):
            results.append({"topic": topic, **asdict(figure), "met": figure.met})
            say(_line(figure), error=as_json)
    if as_json:
        print(json.dumps({"figures": results}))
    elif others := sorted(set(known) - set(chosen)):
        say(f"Other topics: {', '.join(others)}.")


def _line(figure: Figure) -> str:
    limits = [
        f"{sign} {limit:g}"
        for sign, limit in (("≥", figure.at_least), ("≤", figure.at_most))
        if limit is not None
    ]
    verdict = {None: "", True: "met", False: "MISSED"}[figure.met]
    notes = "; ".join(filter(None, (" and ".join(limits), figure.detail)))
    return f"  {verdict:<7}{figure.name}: {figure.value:.3g} {figure.unit}" + f"  ({notes})" * bool(notes)
