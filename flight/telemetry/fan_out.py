"""Telemetry's way to the ground. Its own process fans it out, so viewers cost the flight loop nothing."""

import math
from collections.abc import Callable, Mapping, Sequence

import msgspec
import numpy as np
import zmq
from msgspec.structs import replace

from airbearing.core import sockets
from airbearing.core.channels import Batch, Channel
from airbearing.core.protocol import Pulse
from airbearing.core.records import WORD

_QUEUE = 200


class Publisher:
    """A process's line to the fan-out. It never waits, and drops what the fan-out cannot take."""

    def __init__(self, address: str, session: str, port: Callable[[], int]) -> None:
        self.session, self._port = session, port
        self._socket = sockets.connect(zmq.PUSH, address, queue=_QUEUE)
        self._topics = {Batch: f"{session}/batch".encode(), Pulse: f"{session}/pulse".encode()}
        self._encode = msgspec.msgpack.Encoder().encode

    @property
    def port(self) -> int:
        """Where the ground subscribes; 0 until the fan-out is up."""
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


class Packing:
    """Leaves out of a source's frames what is no telemetry, such as the filter's working space."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels: list[Channel] = []
        """As they lie in the packed frames."""
        words = [0]
        for channel in channels:
            columns, shown = [], list[int]()
            for column in channel.columns:
                columns.append(replace(column, offset=WORD * len(shown)))
                shown += range(column.offset // WORD, column.offset // WORD + math.prod(column.shape))
            place = {"offset": WORD * len(words), "record_bytes": WORD * len(shown)}
            self.channels.append(replace(channel, columns=tuple(columns), **place))
            for number in range(1 if channel.devices is None else len(channel.devices)):
                words += [(channel.offset + number * channel.record_bytes) // WORD + word for word in shown]
        self._words = np.array(words)

    def pack(self, batch: Batch) -> Batch:
        frames = np.frombuffer(batch.frames, np.int64).reshape(-1, batch.frame_bytes // WORD)
        return replace(batch, frame_bytes=WORD * len(self._words), frames=frames[:, self._words].tobytes())


class FanOut:
    """Publishes what comes to `address`, on a free port of the endpoint's host."""

    def __init__(self, address: str, endpoint: str, session: str, packings: Mapping[str, Packing]) -> None:
        self._outlet = sockets.bind(zmq.PUB, sockets.with_port(endpoint, 0), queue=_QUEUE)
        self._inlet = sockets.bind(zmq.PULL, address, sockets.MAX_TELEMETRY_BYTES)
        self._session, self._packings = session, packings
        self.port = sockets.split_endpoint(self._outlet.getsockopt_string(zmq.LAST_ENDPOINT))[1]

    def serve(
        self, cameras: Mapping[str, Callable[[], bytes | None]], keep_going: Callable[[], bool]
    ) -> None:
        """Each of `cameras` gives a JPEG whenever it has a new one."""
        while True:
            expecting = keep_going()
            if self._inlet.poll(30):
                self._pass_on(*self._inlet.recv_multipart())
            elif not expecting:
                break
            for name, new_picture in cameras.items():
                if jpeg := new_picture():
                    self._outlet.send_multipart([f"{self._session}/picture/{name}".encode(), jpeg])
        self._inlet.close()
        self._outlet.close(linger=200)

    def _pass_on(self, topic: bytes, data: bytes) -> None:
        if topic.endswith(b"/batch"):
            batch = msgspec.msgpack.decode(data, type=Batch)
            data = msgspec.msgpack.encode(self._packings[batch.source].pack(batch))
        self._outlet.send_multipart([topic, data])
