"""`airbearing run`."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from airbearing.tools.commands._options import AsJson, Duration, Endpoint, Out, ScenarioName, Seed, Sets


class _Link(StrEnum):
    zmq = "zmq"
    direct = "direct"
    serial = "serial"


def command(
    scenario: ScenarioName,
    link: Annotated[_Link, Option(help="How the flight loop reaches the simulated devices.")] = _Link.zmq,
    fast: Annotated[bool, Option("--fast", help="Run in lockstep, as fast as it goes.")] = False,
    out: Out = None,
    seed: Seed = None,
    duration: Duration = None,
    sets: Sets = None,
    profile: Annotated[bool, Option("--profile", help="Write the flight loop's profile.html.")] = False,
    endpoint: Endpoint = None,
    as_json: AsJson = False,
) -> None:
    """Fly a scenario against the simulated testbed."""
    from airbearing.core.sockets import DEFAULT_ENDPOINT
    from airbearing.tools.commands._flying import fly_and_show
    from airbearing.tools.run.assembly import Plan
    from airbearing.tools.run.scenario import changes_from, load_scenario
    from airbearing.tools.terminal import conclude

    loaded = load_scenario(scenario, changes_from(sets, seed=seed, duration_s=duration))
    plan = Plan(loaded, link.value, not fast, endpoint or (None if fast else DEFAULT_ENDPOINT))
    conclude(fly_and_show(plan, out, profile), as_json)
