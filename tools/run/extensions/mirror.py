"""Runs the mirrors' loops beside the attitude loop, which never waits for them.

With `fly`, devices that name no driver are on the ZeroMQ link, and whoever serves them closes their loops.
"""

from collections.abc import Callable
from functools import partial

from airbearing.drivers.bus import Link
from airbearing.drivers.serial.lines import is_camera, is_serial, is_simulated
from airbearing.tools.run.assembly import Assembly, Extension, Send
from airbearing.tools.run.optics.loops import Loops, Work, run_in
from airbearing.tools.run.optics.real import OnDevices
from airbearing.tools.run.optics.simulated import InLockstep, InRealTime
from airbearing.tools.run.processes import Child


class Optics(Extension):
    def __init__(self, assembly: Assembly) -> None:
        super().__init__(assembly)
        plan, simulator, loops = assembly.plan, assembly.simulator, Loops(assembly.plan.scenario)
        devices, flying = loops.bus.rig.all_devices, plan.link == "devices"
        self._real: OnDevices | None = None
        self._work: dict[str, Work] = {}
        if flying and any(is_serial(device) or is_camera(device) for device in devices):
            self._real = OnDevices(loops, assembly.cycle.bus)
            self._work = self._real.processes()
        elif simulator is None or (flying and not any(map(is_simulated, devices))):
            return
        elif flying and not all(map(is_simulated, devices)):
            place = plan.scenario.rig.key_of(next(filter(is_simulated, devices))) / "device"
            raise place.error("the devices of the optical loops are either all simulated or all real")
        elif plan.paced:
            self._work = InRealTime(loops, simulator.world).processes()
        else:
            InLockstep(loops, simulator.world)

    def processes(self) -> dict[str, Callable[[Child, Send], None]]:
        return {name: partial(run_in, work) for name, work in self._work.items()}

    def wrap(self, link: Link, send: Send) -> Link:
        return self._real.wrap(link) if self._real else link
