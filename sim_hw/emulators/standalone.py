"""Emulators for whoever opens their ports: `fly`, `check --devices`, or a vendor's own client."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import closing

from airbearing.core.channels import Event
from airbearing.drivers.rig import Rig
from airbearing.sim_hw.emulators.clocks import RealTime
from airbearing.sim_hw.emulators.rack import Rack
from airbearing.sim_hw.server import Server
from airbearing.sim_hw.simulator import Simulator


def serve_with_emulators(
    rig: Rig, simulator: Simulator, address: str, keep_going: Callable[[], bool], tell: Callable[[str], None]
) -> None:
    """The other devices are served over ZeroMQ. The plant stands until the first packet or tick."""
    rack = Rack(rig, simulator)
    emulated = {device.name for device in rack.devices}
    server = Server(simulator, address, [device for device in rig.all_devices if device.name not in emulated])

    def going() -> bool:
        if any(emulator.heard_packets for emulator in rack.emulators):
            server.run_freely()
        return keep_going()

    def on_event(event: Event) -> None:
        if event.name == "flight_connected":  # The plant has waited for the loop's first tick.
            rack.align()

    simulator.world.frame.listeners.append(on_event)
    with closing(rack):
        rack.open()
        moved = {line.parts[0].settings.port: line.port for line in rack.lines()}
        moves = (f'{key}="{moved[port]}"' for key, port in _ports(rig.as_written, "rig") if port in moved)
        tell(f"Give fly or check the emulators' ports:\n{' '.join(f'--set {shlex.quote(m)}' for m in moves)}")
        with RealTime(rack):
            server.serve(going, outlive=True)


def _ports(node: object, dotted: str) -> Iterator[tuple[str, str]]:
    """Each port that a rig's file names, with its dotted key."""
    if isinstance(node, dict | list):
        for name, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _ports(child, f"{dotted}.{name}".lower())
    elif dotted.endswith(".port"):
        yield dotted, str(node)
