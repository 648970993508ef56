"""Telemetry's way to the ground. Its own process fans it out, so viewers cost the flight loop nothing."""

from collections.abc import Callable, Mapping

import msgspec
import zmq

from drivers import sockets
from drivers.channels import Batch
from flight.telemetry.protocol import Pulse

_QUEUE = 200


class Publisher:
    """A process's line to the relay. It never waits, and drops what the relay cannot take."""

    def __init__(self, address: str, session: str, port: Callable[[], int]) -> None:
        self.session, self._port = session, port
        self._socket = sockets.connect(zmq.PUSH, address, queue=_QUEUE)
        self._topics = {Batch: f"{session}/batch".encode(), Pulse: f"{session}/pulse".encode()}
        self._encode = msgspec.msgpack.Encoder().encode

    @property
    def port(self) -> int:
        """Where the ground subscribes; 0 until the relay is up."""
        return self._port()

    def send(self, message: Batch | Pulse) -> bool:
        """Always True, since nothing is worth keeping for a second try."""
        try:
            self._socket.send(self._topics[type(message)], zmq.NOBLOCK | zmq.SNDMORE)
        except zmq.Again:
            return True
        self._socket.send(self._encode(message), zmq.NOBLOCK)
        return True

    def close(self) -> None:
        self._socket.close(linger=200)


class Relay:
    """Publishes what comes to `address`, on a free port of the endpoint's host."""

    def __init__(self, address: str, endpoint: str, session: str) -> None:
        self._outlet = sockets.bind(zmq.PUB, sockets.with_port(endpoint, 0), queue=_QUEUE)
        self._inlet = sockets.bind(zmq.PULL, address, sockets.MAX_TELEMETRY_BYTES)
        self._session = session
        self.port = sockets.split_endpoint(self._outlet.getsockopt_string(zmq.LAST_ENDPOINT))[1]

    def serve(
        self, cameras: Mapping[str, Callable[[], bytes | None]], keep_going: Callable[[], bool]
    ) -> None:
        """Each of `cameras` gives a JPEG whenever it has a new one."""
        while True:
            expecting = keep_going()
            if self._inlet.poll(30):
                self._outlet.send_multipart(self._inlet.recv_multipart())
            elif not expecting:
                break
            for name, new_picture in cameras.items():
                if jpeg := new_picture():
                    self._outlet.send_multipart([f"{self._session}/picture/{name}".encode(), jpeg])
        self._inlet.close()
        self._outlet.close(linger=200)
