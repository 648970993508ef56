"""Joins a run's flight loop to its devices, in the way that the plan's link names."""

from collections.abc import Callable

from drivers import sockets
from drivers.bus import Link
from drivers.errors import InputError
from drivers.zmq_link import ZmqLink
from sim_hw.server import Server
from sim_hw.simulator import DirectLink, Simulator
from tools.assembly import Assembly, Send
from tools.processes import Child, private_address


class Wiring:
    """Made in the launcher, before any process is started."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly, self._plan = assembly, assembly.plan
        if self._plan.link == "serial":
            raise InputError("the serial link is not available")
        flying = self._plan.link == "devices"
        self._address = sockets.device_endpoint(str(self._plan.endpoint)) if flying else private_address()

    def processes(self) -> dict[str, Callable[[Child, Send], None]]:
        return {"sim": self._serve} if self._plan.link == "zmq" else {}

    def open(self, send: Send) -> Link:
        """In the flight loop's process."""
        bus, simulator = self._assembly.cycle.bus, self._assembly.simulator
        if self._plan.link == "direct" and simulator is not None:
            return _RecordedDirectLink(self._assembly, simulator, send)
        return ZmqLink(bus, self._address, bus.rig.all_devices, lockstep=not self._plan.paced)

    def _serve(self, child: Child, send: Send) -> None:
        simulator, scenario = self._assembly.simulator, self._plan.scenario
        assert simulator is not None
        simulator.record(send, scenario.log_period_ns)
        server = Server(simulator, self._address, scenario.rig.all_devices, lockstep=not self._plan.paced)
        server.until_ns = scenario.duration_s * 1e9
        try:
            server.serve(child.keep_going)
        finally:
            simulator.close()


class _RecordedDirectLink(DirectLink):
    def __init__(self, assembly: Assembly, simulator: Simulator, send: Send) -> None:
        super().__init__(assembly.cycle.bus, simulator)
        simulator.record(send, assembly.plan.scenario.log_period_ns)

    def chores(self) -> None:
        self._simulator.flush()

    def close(self) -> None:
        self._simulator.close()
