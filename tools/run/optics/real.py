"""The optical loops on real devices: a process for the loops and their drivers, and one for each camera."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from airbearing.drivers.bus import Bus, Link
from airbearing.drivers.optics import FAST_KINDS
from airbearing.drivers.serial.lines import is_camera, is_serial, plan
from airbearing.drivers.serial.link import SerialLink
from airbearing.drivers.vision.lookout import Lookout, first_frame, open_camera
from airbearing.tools.run.optics.loops import Coupling, Loops, Work, first_time_ns


class OnDevices:
    def __init__(self, loops: Loops, bus: Bus) -> None:
        """`bus` is the attitude loop's."""
        self._loops, self._coupling, rig = loops, Coupling(bus, loops), bus.rig
        for device in loops.bus.rig.all_devices:
            if not (is_serial(device) or is_camera(device)):
                reason = "needs a driver of its own, as other devices of the optical loops have"
                raise (rig.key_of(device) / "device").error(reason)
        for line in plan(rig):
            if len({part.device.KIND in FAST_KINDS for part in line.parts}) > 1:
                reason = "is shared by the optical loops and the attitude loop, which are two processes"
                raise (line.parts[-1].key / "port").error(reason)
        loops.link = SerialLink(loops.bus, plan(loops.bus.rig))
        cameras: Any = rig.devices.get("narrow_camera", ())
        self._lookouts = [Lookout(camera, rig) for camera in cameras]
        for lookout in self._lookouts:
            lookout.prepare(first_frame(lookout.camera, rig))
        loops.cameras = [lookout.readings for lookout in self._lookouts]

    def processes(self) -> dict[str, Work]:
        trackers = {f"tracker_{s.camera.name}": partial(self._track, s) for s in self._lookouts}
        return {"optics": partial(self._loops.serve, self._coupling), **trackers}

    def wrap(self, link: Link) -> Link:
        return _WithOptics(link, self._coupling)

    def _track(self, lookout: Lookout, keep_going: Callable[[], bool]) -> None:
        start_ns = first_time_ns(self._coupling.orders_box, keep_going)
        origin_ns = time.monotonic_ns() - start_ns + round(1e9 * lookout.camera.delay_s)
        lookout.serve(open_camera(lookout.camera), keep_going, lambda _: time.monotonic_ns() - origin_ns)


class _WithOptics(Link):
    """Adds the optical loops' newest readings to those of another link, and passes the orders on."""

    def __init__(self, link: Link, coupling: Coupling) -> None:
        self._link, self._coupling = link, coupling
        for name in ("ready", "forward", "chores", "close"):
            setattr(self, name, getattr(link, name))

    def read(self, t_ns: int) -> None:
        self._link.read(t_ns)
        self._coupling.fetch()

    def write(self, t_ns: int) -> None:
        self._coupling.post(t_ns)
        self._link.write(t_ns)
