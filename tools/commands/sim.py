"""`airbearing sim`."""

import math
import signal
from enum import StrEnum
from typing import Annotated

from typer import Option

from airbearing.tools.commands._options import Duration, Endpoint, ScenarioName, Seed, Sets
from airbearing.tools.terminal import say


class _Link(StrEnum):
    zmq = "zmq"
    serial = "serial"


def command(
    scenario: ScenarioName,
    link: Annotated[_Link, Option(help="With serial, devices that name a driver are emulated.")] = _Link.zmq,
    seed: Seed = None,
    duration: Duration = None,
    sets: Sets = None,
    endpoint: Endpoint = None,
) -> None:
    """Serve the simulated hardware to `airbearing fly`, in real time, until Ctrl-C or --duration.

    The simulation starts with the flight loop's first tick, and goes on between flight loops.
    """
    from airbearing.core import sockets, system
    from airbearing.drivers.serial.lines import is_serial
    from airbearing.sim_hw.emulators.standalone import serve_with_emulators
    from airbearing.sim_hw.server import Server
    from airbearing.tools.run.assembly import build_simulator
    from airbearing.tools.run.scenario import changes_from, load_scenario

    loaded = load_scenario(scenario, changes_from(sets, seed=seed, duration_s=duration))
    endpoint = endpoint or sockets.DEFAULT_ENDPOINT
    simulator, address = build_simulator(loaded, link is _Link.serial), sockets.device_endpoint(endpoint)
    if "mirror" in loaded.rig.devices:
        from airbearing.tools.run.optics.simulated import start_beside

        start_beside(loaded, simulator.world)
    simulator.world.frame.listeners.append(
        lambda e: say(f"{simulator.t_ns / 1e9:9.2f} s  {e.name}: {e.text}")
    )
    stops: list[int] = []
    for number in system.heeded_signals():
        signal.signal(number, lambda number, _: stops.append(number))
    say(f"Simulating {loaded.name} for the flight loop at {endpoint}.")

    def keep_going() -> bool:
        return not stops and simulator.t_ns < (duration or math.inf) * 1e9

    if link is _Link.serial:
        serve_with_emulators(loaded.rig, simulator, address, keep_going, say)
        return
    if any(map(is_serial, loaded.rig.all_devices)):
        say("fly opens this rig's serial ports: see --link serial here, and --real there.")
    Server(simulator, address, loaded.rig.all_devices).serve(keep_going, outlive=True)
