"""Gives each camera's tracker a process of its own in real time.

In lockstep the simulator renders and calls the tracker itself, so that a run repeats exactly. In real time a
renderer's process publishes the frames over ZeroMQ, and the simulator takes the tracker's readings in with
its own, where injected faults can reach them. A real camera's readings go straight to the flight loop.
"""

import pickle
import time
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np
import zmq

from airbearing.core import sockets
from airbearing.core.mailbox import Mailbox
from airbearing.core.records import Records
from airbearing.core.system import forking, private_address
from airbearing.drivers.bus import Link, LinkWrapper
from airbearing.drivers.devices._imaging import Imaging
from airbearing.drivers.devices.camera import Camera
from airbearing.drivers.serial.lines import is_simulated
from airbearing.drivers.vision.live import Capture, open_live, pack_frame
from airbearing.drivers.vision.lookout import BaseLookout, Lookout, first_frame, open_camera
from airbearing.sim_hw.models._view import Shot, View, ViewsModel
from airbearing.sim_hw.models.camera import CameraModel
from airbearing.tools.run.assembly import Assembly, Extension, Send
from airbearing.tools.run.processes import Child

_FRAMES_QUEUED = 4
_SHOT_BYTES = 1 << 20
_POLL_S = 0.05
_MOST_AGE_NS = 1_000_000_000


class Cameras(Extension):
    DEVICE: ClassVar[type[Imaging]] = Camera
    LOOKOUT: ClassVar[type[BaseLookout]] = Lookout
    MODEL: ClassVar[type[ViewsModel]] = CameraModel

    def __init__(self, assembly: Assembly) -> None:
        super().__init__(assembly)
        self._processes: dict[str, Callable[[Child, Send], None]] = {}
        rig, flying = assembly.plan.scenario.rig, assembly.plan.link == "devices"
        self._real = [self._connect(camera) for camera in rig.of(self.DEVICE) if flying and camera.driver()]
        views = assembly.simulator.world.model(self.MODEL).views if assembly.simulator else []
        lookouts = list(self._real)
        for view in views:
            if flying and not is_simulated(view.camera):
                view.hand_over = lambda _: None
                continue
            lookouts.append(view.lookout)
            if assembly.plan.paced:
                renderer = _Renderer(view)
                self._processes[f"renderer_{view.camera.name}"] = renderer.serve
                self._processes[f"tracker_{view.camera.name}"] = partial(
                    _track_simulated, view.lookout, renderer.address
                )
        if assembly.plan.endpoint is not None or assembly.plan.scenario.log_pictures:
            self.pictures = {lookout.camera.name: lookout.show_pictures().take for lookout in lookouts}

    def processes(self) -> dict[str, Callable[[Child, Send], None]]:
        return self._processes

    def wrap(self, link: Link, send: Send) -> Link:
        if not self._real:
            return link
        bus = self.assembly.cycle.bus
        places = [bus.rig.index_of(lookout.camera) for lookout in self._real]
        readings = [bus.readings[self.DEVICE.KIND][at : at + 1] for at in places]
        return _WithCameras(link, list(zip(self._real, readings, strict=True)))

    def _connect(self, camera: Imaging) -> BaseLookout:
        lookout = self.LOOKOUT(camera, self.assembly.plan.scenario.rig)
        lookout.prepare(first_frame(camera, self.assembly.plan.scenario.rig))
        self._processes[f"tracker_{camera.name}"] = partial(_track_real, lookout)
        return lookout


class _Renderer:
    """Takes a camera's shots off the simulator, whose ticks must not wait for pixels."""

    def __init__(self, view: View) -> None:
        self.address, self._view = private_address(), view
        self._shots, self._bell = Mailbox(_SHOT_BYTES), forking().Semaphore(0)
        view.hand_over = self._take

    def serve(self, child: Child, _: Send) -> None:
        with sockets.bind(zmq.PUB, self.address, queue=_FRAMES_QUEUED) as socket:
            while child.keep_going():
                if self._bell.acquire(timeout=_POLL_S) and (shot := self._shots.take()):
                    socket.send(pack_frame(self._view.render(pickle.loads(shot))), copy=False)

    def _take(self, shot: Shot) -> None:
        self._shots.put(pickle.dumps(shot))
        self._bell.release()


def _track_simulated(lookout: BaseLookout, address: str, child: Child, _: Send) -> None:
    lookout.serve(open_live(address, Capture()), child.keep_going)


def _track_real(lookout: BaseLookout, child: Child, _: Send) -> None:
    def stamp(own_ns: int) -> int:
        """On the monotonic clock. A frame is at least `delay_s` old; a stamp of another clock is no use."""
        latest_ns = time.monotonic_ns() - round(1e9 * lookout.camera.delay_s)
        return own_ns if 0 <= latest_ns - own_ns < _MOST_AGE_NS else latest_ns

    lookout.serve(open_camera(lookout.camera), child.keep_going, stamp)


class _WithCameras(LinkWrapper):
    """Adds the trackers' newest readings to those of another link, on the flight loop's clock."""

    def __init__(self, link: Link, cameras: list[tuple[BaseLookout, Records]]) -> None:
        super().__init__(link)
        self._cameras, self._origin_ns = cameras, 1 << 63

    def read(self, t_ns: int) -> None:
        super().read(t_ns)
        # A tick can be late but never early.
        self._origin_ns = min(self._origin_ns, time.monotonic_ns() - t_ns)
        for lookout, reading in self._cameras:
            if (message := lookout.readings.take()) is not None:
                reading.view(np.uint8)[:] = np.frombuffer(message, np.uint8)
                reading["t_ns"] -= self._origin_ns
