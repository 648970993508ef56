"""Gives each camera's tracker a process of its own in real time.

In lockstep the simulator calls the tracker itself, so that a run repeats exactly. In real time it publishes
its frames over ZeroMQ, and takes the tracker's readings in with its own, where injected faults can reach
them. A real camera's readings go straight to the flight loop.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import zmq

from drivers import sockets
from drivers.bus import Link
from drivers.devices.camera import Camera
from drivers.records import Records
from drivers.serial.parts import is_simulated
from drivers.vision.live import Capture, open_live, pack_frame
from drivers.vision.recordings import Frame
from drivers.vision.station import Station, first_frame, open_camera
from sim_hw.models.camera import CameraModel
from tools.assembly import Assembly, Extension, Send
from tools.processes import Child, private_address

_FRAMES_QUEUED = 4
_MOST_AGE_NS = 1_000_000_000


class Cameras(Extension):
    def __init__(self, assembly: Assembly) -> None:
        super().__init__(assembly)
        self._trackers: dict[str, Callable[[Child, Send], None]] = {}
        rig, flying = assembly.plan.scenario.rig, assembly.plan.link == "devices"
        self._real = [self._connect(camera) for camera in rig.of(Camera) if flying and camera.driver()]
        views = assembly.simulator.world.model(CameraModel).views if assembly.simulator else []
        views[:] = [view for view in views if not flying or is_simulated(view.camera)]
        for view in views if assembly.plan.paced else ():
            address = private_address()
            view.publish = _Publisher(address).send
            self._trackers[view.camera.name] = partial(_track_simulated, view.station, address)
        stations = self._real + [view.station for view in views]
        if assembly.plan.endpoint is not None:
            self.pictures = {station.camera.name: station.show_pictures().take for station in stations}

    def processes(self) -> dict[str, Callable[[Child, Send], None]]:
        return {f"tracker_{name}": work for name, work in self._trackers.items()}

    def wrap(self, link: Link, send: Send) -> Link:
        if not self._real:
            return link
        bus = self.assembly.cycle.bus
        places = [bus.rig.of(Camera).index(station.camera) for station in self._real]
        readings = [bus.readings[Camera.KIND][at : at + 1] for at in places]
        return _WithCameras(link, list(zip(self._real, readings, strict=True)))

    def _connect(self, camera: Camera) -> Station:
        station = Station(camera, self.assembly.plan.scenario.rig)
        station.prepare(first_frame(camera, self.assembly.plan.scenario.rig))
        self._trackers[camera.name] = partial(_track_real, station)
        return station


class _Publisher:
    """Opens its socket with the first frame, and so in the simulator's process."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._socket: sockets.Socket | None = None

    def send(self, frame: Frame) -> None:
        self._socket = self._socket or sockets.bind(zmq.PUB, self._address, queue=_FRAMES_QUEUED)
        self._socket.send(pack_frame(frame), copy=False)


def _track_simulated(station: Station, address: str, child: Child, _: Send) -> None:
    station.serve(open_live(address, Capture()), child.keep_going)


def _track_real(station: Station, child: Child, _: Send) -> None:
    def stamp(own_ns: int) -> int:
        """On the monotonic clock. A frame is at least `delay_s` old; a stamp of another clock is no use."""
        latest_ns = time.monotonic_ns() - round(1e9 * station.camera.delay_s)
        return own_ns if 0 <= latest_ns - own_ns < _MOST_AGE_NS else latest_ns

    station.serve(open_camera(station.camera), child.keep_going, stamp)


class _WithCameras(Link):
    """Adds the trackers' newest readings to those of another link, on the flight loop's clock."""

    def __init__(self, link: Link, cameras: list[tuple[Station, Records]]) -> None:
        self._link, self._cameras = link, cameras
        self._origin_ns = 1 << 63
        for name in ("ready", "write", "forward", "chores", "close"):
            setattr(self, name, getattr(link, name))

    def read(self, t_ns: int) -> None:
        self._link.read(t_ns)
        # A tick can be late but never early.
        self._origin_ns = min(self._origin_ns, time.monotonic_ns() - t_ns)
        for station, reading in self._cameras:
            if (message := station.readings.take()) is not None:
                reading.view(np.uint8)[:] = np.frombuffer(message, np.uint8)
                reading["t_ns"] -= self._origin_ns
