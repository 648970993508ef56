"""Joins a run's flight loop to its devices, in the way that the plan's link names."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from airbearing.core import sockets
from airbearing.core.errors import InputError, RunError
from airbearing.core.system import private_address
from airbearing.drivers.bus import Bus, Link
from airbearing.drivers.device import Device
from airbearing.drivers.devices._motor import Motor
from airbearing.drivers.optics import FAST_KINDS
from airbearing.drivers.serial.lines import devices_on, is_camera, is_simulated, plan
from airbearing.drivers.serial.link import SerialLink
from airbearing.drivers.zmq_link import ZmqLink
from airbearing.flight.pacing import outrank_the_rest
from airbearing.sim_hw.emulators.clocks import Lockstep, RealTime
from airbearing.sim_hw.emulators.rack import Rack
from airbearing.sim_hw.following import Follower, Measured
from airbearing.sim_hw.server import Server
from airbearing.sim_hw.simulator import DirectLink, Simulator
from airbearing.tools.run.assembly import Assembly, Send
from airbearing.tools.run.processes import Child

_BRIDGE_PATIENCE_S = 1.0
_LINGER_S = 0.7
"""How long emulators outlast a flight loop that has died, so that the log shows their watchdogs act."""


class DeviceLinks:
    """Made in the launcher, before any process is started or any port is opened."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._plan = assembly, assembly.plan
        bus, simulator = assembly.cycle.bus, assembly.simulator
        self._address = private_address()
        self._rack: Rack | None = None
        self._clock: Lockstep | None = None
        self._serial: SerialLink | None = None
        self._simulated: list[Device] = bus.rig.all_devices
        self._bridged: list[Device] = []
        self._mirrored: list[Device] = []
        """Real actuators that act on a simulated platform."""
        if self._plan.link == "serial":
            assert simulator is not None
            self._rack = Rack(bus.rig, simulator)
            self._clock = None if self._plan.paced else Lockstep(self._rack)
            self._serial = SerialLink(bus, self._rack.lines(), self._clock)
            self._simulated = _without(self._simulated, self._rack.devices)
        elif self._plan.link == "devices":
            lines = plan(bus.rig)
            own = [line for line in lines if line.parts[0].device.KIND not in FAST_KINDS]
            self._serial = SerialLink(bus, own) if own else None
            self._simulated = list(filter(is_simulated, bus.rig.all_devices))
            real = _without(bus.rig.all_devices, self._simulated)
            self._bridged = _without(real, [*devices_on(lines), *filter(is_camera, real)])
            if not self._plan.paced and (others := _without(bus.rig.all_devices, self._bridged)):
                raise InputError(
                    f"with --fast a bridge serves every device, but {others[0].name} has a driver"
                )
            if simulator is not None:
                self._mirrored = [device for device in real if device.COMMAND is not None]
                Follower(simulator, [device for device in real if isinstance(device, Motor)])
        self._in_process = self._plan.link == "direct" or self._clock is not None

    def processes(self) -> dict[str, Callable[[Child, Send], None]]:
        return {} if self._in_process or self._assembly.simulator is None else {"sim": self._serve}

    def open(self, send: Send) -> Link:
        """In the flight loop's process."""
        bus, simulator = self._assembly.cycle.bus, self._assembly.simulator
        links: list[Link | None] = []
        if simulator is not None and self._in_process:
            links.append(_RecordedDirectLink(self._assembly, simulator, send))
        elif self._mirrored:
            links.append(_MirroringLink(bus, self._address, self._simulated, self._mirrored))
        elif simulator is not None:
            links.append(ZmqLink(bus, self._address, self._simulated, lockstep=not self._plan.paced))
        links += [self._clock, self._serial]
        if self._bridged:
            address = sockets.device_endpoint(str(self._plan.endpoint))
            links.append(_BridgeLink(bus, address, self._bridged, lockstep=not self._plan.paced))
        present = [link for link in links if link is not None]
        return present[0] if len(present) == 1 else _JoinedLink(bus, present)

    def _serve(self, child: Child, send: Send) -> None:
        simulator, scenario = self._assembly.simulator, self._plan.scenario
        assert simulator is not None
        simulator.record(send, scenario.log_period_ns)
        end_s = math.inf

        def keep_going() -> bool:
            nonlocal end_s
            if not child.keep_going():
                end_s = min(end_s, time.monotonic() + (_LINGER_S if self._rack else 0.0))
            return time.monotonic() < end_s

        with ExitStack() as stack:
            stack.callback(simulator.close)
            if self._rack is not None:
                self._rack.open()
                stack.callback(self._rack.close)
                stack.enter_context(RealTime(self._rack))
            server = Server(simulator, self._address, self._simulated, not self._plan.paced, self._mirrored)
            if self._plan.link != "devices":
                server.until_ns = scenario.duration_s * 1e9
            if self._plan.paced:
                outrank_the_rest()  # Real devices do not wait for a busy machine, so nor may these.
            server.serve(keep_going)


def _without(devices: Sequence[Device], others: Sequence[Device]) -> list[Device]:
    names = {device.name for device in others}
    return [device for device in devices if device.name not in names]


class _RecordedDirectLink(DirectLink):
    def __init__(self, assembly: Assembly, simulator: Simulator, send: Send) -> None:
        super().__init__(assembly.cycle.bus, simulator)
        simulator.record(send, assembly.plan.scenario.log_period_ns)

    def chores(self) -> None:
        self._simulator.flush()

    def close(self) -> None:
        self._simulator.close()


class _BridgeLink(ZmqLink):
    """Devices that a lab's own programs serve."""

    # A socket with `immediate` set loses what it has not read when the connection closes.
    _PARTING_S = 0.5

    def __init__(self, bus: Bus, address: str, devices: list[Device], lockstep: bool) -> None:
        super().__init__(bus, address, devices, lockstep)
        self._status, self._waited_s = bus.link, 0.0
        # Silent sensors beside other links are left to the fault table, which may fly on without them.
        self._vital = devices == bus.rig.all_devices or any(d.COMMAND is not None for d in devices)

    def ready(self, timeout_s: float) -> bool:
        """In real time the loop soon starts regardless, so that an operator sees which devices are silent."""
        self._waited_s += 0.0 if self._lockstep else timeout_s
        return self._waited_s > _BRIDGE_PATIENCE_S or super().ready(timeout_s)

    def read(self, t_ns: int) -> None:
        super().read(t_ns)
        if not self._vital:
            self._status["lost"] = False


class _MirroringLink(ZmqLink):
    """Also tells the simulation what real actuators were told, and how fast real rotors turn."""

    def __init__(self, bus: Bus, address: str, simulated: list[Device], real: list[Device]) -> None:
        super().__init__(bus, address, simulated + real)
        motors = [device for device in real if isinstance(device, Motor)]
        self._rotors = {m.name: bus.readings[m.KIND][bus.rig.index_of(m)] for m in motors}

    def write(self, t_ns: int) -> None:
        speeds = {name: float(r["speed_rad_s"]) for name, r in self._rotors.items() if r["valid"]}
        self.forward(
            Measured.NAME, {"speeds": {n: speed for n, speed in speeds.items() if math.isfinite(speed)}}
        )
        super().write(t_ns)


class _JoinedLink(Link):
    """Several links as one. They are read in order, and written and closed in reverse."""

    def __init__(self, bus: Bus, links: list[Link]) -> None:
        self._status, self._links = bus.link, links
        self._lost = [False] * len(links)

    def ready(self, timeout_s: float) -> bool:
        try:
            return all(link.ready(timeout_s) for link in self._links)
        except RunError:
            self.close()
            raise

    def read(self, t_ns: int) -> None:
        for index, link in enumerate(self._links):
            self._status["lost"] = self._lost[index]
            link.read(t_ns)
            self._lost[index] = self._status["lost"]
        self._status["lost"] = any(self._lost)

    def write(self, t_ns: int) -> None:
        for link in reversed(self._links):
            link.write(t_ns)

    def forward(self, name: str, arguments: dict[str, object]) -> None:
        for link in self._links:
            link.forward(name, arguments)

    def chores(self) -> None:
        for link in self._links:
            link.chores()

    def close(self) -> None:
        with ExitStack() as stack:
            for link in self._links:
                stack.callback(link.close)
