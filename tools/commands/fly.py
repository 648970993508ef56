"""`airbearing fly`."""

import math
from typing import Annotated

from typer import Option

from airbearing.tools.commands._options import AsJson, Duration, Endpoint, Out, ScenarioName, Seed, Sets


def command(
    scenario: ScenarioName,
    real: Annotated[
        list[str] | None,
        Option(metavar="DEVICE", help="Use this real device, and simulate the rest. Repeatable."),
    ] = None,
    fast: Annotated[bool, Option("--fast", help="In lockstep with your own simulator, as a bridge.")] = False,
    out: Out = None,
    seed: Seed = None,
    duration: Duration = None,
    sets: Sets = None,
    endpoint: Endpoint = None,
    as_json: AsJson = False,
) -> None:
    """Run the flight loop on the devices that the rig names.

    Only an operator arms it: a scripted arm is skipped, and at_s counts from the arming. With --fast the
    script runs as written.
    """
    from airbearing.core.sockets import DEFAULT_ENDPOINT, device_endpoint
    from airbearing.drivers.serial.lines import simulating_all_but
    from airbearing.tools.commands._flying import fly_and_show
    from airbearing.tools.run.assembly import Plan
    from airbearing.tools.run.scenario import changes_from, load_scenario
    from airbearing.tools.terminal import conclude, say

    loaded = load_scenario(scenario, changes_from(sets, seed=seed, duration_s=duration))
    if real:
        loaded = loaded.changed(simulating_all_but(real, loaded.rig))
    if loaded.rig.limits.rate_rad_s == math.inf and not fast:
        say("Warning: the rig has no limits.rate_deg_s, so no fault would stop a platform that spins up.")
    endpoint = endpoint or DEFAULT_ENDPOINT
    if fast:
        say(f"The simulator is awaited on {device_endpoint(endpoint)}.")
    conclude(fly_and_show(Plan(loaded, "devices", not fast, endpoint), out), as_json)
