"""The recorder: takes batches from the run's processes over ZeroMQ, and writes them to the log."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Protocol

import msgspec
import zmq

from airbearing.core import sockets
from airbearing.core.channels import Batch, Channel, Columns, Event, unpack
from airbearing.core.log.writer import LogWriter

_MAX_BATCH_BYTES = 16 << 20
_GATHERED_BYTES = 1 << 18
_FLUSH_S = 0.2
_GOODBYE = b"goodbye"
_PICTURES = "pictures"


class Reader(Protocol):
    def take(self, channels: dict[str, Columns], events: list[Event]) -> dict[str, Columns]:
        """Sees every batch, and returns further channels to log."""


class Sender:
    """A process's line to the recorder. In real time it drops what the recorder cannot take."""

    def __init__(self, address: str, wait: Callable[[], bool] | None = None) -> None:
        """With `wait`, as in lockstep, it waits for the recorder for as long as `wait` says yes."""
        self._socket = sockets.connect(zmq.DEALER, address, queue=1500 if wait is None else 8)
        self._encode, self._wait = msgspec.msgpack.Encoder().encode, wait

    def send(self, batch: Batch) -> bool:
        data = self._encode(batch)
        while True:
            try:
                self._socket.send(data, zmq.NOBLOCK)
            except zmq.Again:
                if self._wait is None or not self._wait():
                    return False
                self._socket.poll(50, zmq.POLLOUT)
            else:
                return True

    def send_picture(self, t_s: float, camera: str, jpeg: bytes) -> None:
        self.send(Batch(_PICTURES, 0, 1, b"", [Event(t_s, "info", camera, data={"jpeg": jpeg})]))

    def close(self, patience_s: float = 2.0) -> None:
        """Waits until the recorder has all: ZeroMQ drops what a busy peer has not read when a line closes."""
        patience_ms = round(patience_s * 1000)
        if self._socket.poll(patience_ms, zmq.POLLOUT):
            self._socket.send(_GOODBYE)
            self._socket.poll(patience_ms)
        self._socket.close()


def joined_up(batches: Iterable[Batch]) -> list[Batch]:
    """Each source's batches as one, but for a gap.

    A batch costs nearly the same however short it is, so a recorder that has fallen behind catches up.
    """
    whole: list[Batch] = []
    places: dict[str, int] = {}
    for batch in batches:
        last = whole[places[batch.source]] if batch.source in places else None
        if last is not None and last.sequence + len(last) == batch.sequence:
            frames, events = last.frames + batch.frames, [*last.events, *batch.events]
            whole[places[batch.source]] = msgspec.structs.replace(last, frames=frames, events=events)
        else:
            places[batch.source] = len(whole)
            whole.append(batch)
    return whole


def _waiting(socket: sockets.Socket) -> Iterator[bytes]:
    size = 0
    while size < _GATHERED_BYTES and socket.poll(0):
        sender, data = socket.recv_multipart()
        size += len(data)
        if data == _GOODBYE:
            socket.send_multipart([sender, data])
        else:
            yield data


class Recorder:
    def __init__(self, writer: LogWriter, sources: Mapping[str, Sequence[Channel]], reader: Reader) -> None:
        self._writer: LogWriter | None = writer
        self._sources, self._reader = sources, reader
        self._expected = dict.fromkeys(sources, 0)
        self._t_s = 0.0
        self.lost_frames = 0

    @property
    def writing(self) -> bool:
        return self._writer is not None

    def serve(self, address: str, more_may_come: Callable[[], bool]) -> None:
        """Until no more may come, and all that has come is written."""
        socket = sockets.bind(zmq.ROUTER, address, _MAX_BATCH_BYTES, queue=32)
        decode, flush_s = msgspec.msgpack.Decoder(Batch).decode, 0.0
        try:
            while True:
                expecting = more_may_come()
                if socket.poll(20):
                    for batch in joined_up(map(decode, _waiting(socket))):
                        self.take(batch)
                elif not expecting:
                    return
                if time.monotonic() > flush_s:
                    flush_s = time.monotonic() + _FLUSH_S
                    self.flush()
        finally:
            socket.close()
            self.close()

    def flush(self) -> None:
        self._write(LogWriter.flush)

    def close(self) -> None:
        self._write(LogWriter.close)

    def take(self, batch: Batch) -> None:
        if batch.source == _PICTURES:
            self._write(lambda writer: writer.write_pictures(batch.events))
            return
        events, channels = batch.events, unpack(batch, self._sources.get(batch.source, ()))
        self._t_s = next((float(columns["t_s"][-1]) for columns in channels.values()), self._t_s)
        if lost := batch.sequence - self._expected.get(batch.source, 0):
            self.lost_frames += lost
            text = f"{lost} ticks of the {batch.source} telemetry were lost: the recorder could not keep up"
            events = [*events, Event(self._t_s, "info", "log_gap", text, {"frames": lost})]
        self._expected[batch.source] = batch.sequence + len(batch)
        derived = self._reader.take(channels, events)
        self._write(lambda writer: writer.write(derived | channels, events))
        self.lost_frames += len(batch) if self._writer is None else 0

    def _write(self, action: Callable[[LogWriter], object]) -> None:
        """A full disk ends the log, not the run."""
        try:
            if self._writer is not None:
                action(self._writer)
        except OSError as error:
            self._writer = None
            text = f"the log ends at {self._t_s:.2f} s: {error.strerror}"
            self._reader.take({}, [Event(self._t_s, "failure", "log_failed", text)])
