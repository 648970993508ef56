"""Telemetry channels. All of a process's channels lie in one buffer, so that a tick is saved by one copy."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from airbearing.core.errors import InputError
from airbearing.core.records import WORD, Layout, Record, Records, layout

Columns: TypeAlias = dict[str, NDArray[Any]]
"""A channel over time: `t_s` and each field, with time along the first axis."""

_MAX_FRAME_BYTES = 1 << 18


class Column(msgspec.Struct, frozen=True):
    name: str
    type: str
    shape: tuple[int, ...]
    offset: int
    labels: tuple[str, ...] = ()
    """For an integer that stands for a name: the names, by value."""


class Channel(msgspec.Struct, frozen=True):
    name: str
    offset: int
    record_bytes: int
    columns: tuple[Column, ...]
    devices: tuple[str, ...] | None = None
    """If the channel has a record per device: their names. Each column then has one more axis."""
    sparse: bool = False
    """Logged only when it changes."""


class Event(msgspec.Struct):
    t_s: float
    kind: str
    """One of command, answer, mode, fault, alarm, note, info, result, failure, end."""
    name: str
    text: str = ""
    data: dict[str, Any] = {}


class Batch(msgspec.Struct):
    """Consecutive frames of one source, and the events among them."""

    source: str
    sequence: int
    """The number of frames that the source made before these, so that a loss can be counted."""
    frame_bytes: int
    frames: bytes
    events: list[Event]

    def __len__(self) -> int:
        return len(self.frames) // self.frame_bytes


class Frame:
    """The channels and events of one source. Its first word is the time in nanoseconds."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.channels: list[Channel] = []
        self.size = WORD
        self.memory = memoryview(bytearray(_MAX_FRAME_BYTES))
        self.t_ns = self.memory[:WORD].cast("q")
        self.clock: Record = np.frombuffer(self.memory, layout(t_ns=int), 1)[0]
        """The same time, for kernels."""
        self.listeners: list[Callable[[Event], None]] = []

    def record(
        self,
        name: str,
        kind: Layout,
        sparse: bool = False,
        hide: Iterable[str] = (),
        labels: Mapping[str, Sequence[str]] | None = None,
    ) -> Record:
        """Declares a channel, and returns the record to write it in. Fields in `hide` are not telemetry."""
        return self._allocate(name, kind, None, sparse, set(hide), labels or {})[0]

    def records(
        self, name: str, kind: Layout, devices: Sequence[str], sparse: bool = False, hide: Iterable[str] = ()
    ) -> Records:
        """Declares a channel with a record per device."""
        return self._allocate(name, kind, tuple(devices), sparse, set(hide), {})

    def event(self, kind: str, name: str, text: str = "", /, **data: object) -> None:
        event = Event(self.t_ns[0] / 1e9, kind, name, text, data)
        for listener in self.listeners:
            listener(event)

    def _allocate(
        self,
        name: str,
        kind: Layout,
        devices: tuple[str, ...] | None,
        sparse: bool,
        hidden: set[str],
        labels: Mapping[str, Sequence[str]],
    ) -> Records:
        count, start = 1 if devices is None else len(devices), self.size
        if start + count * kind.itemsize > _MAX_FRAME_BYTES:
            raise InputError(f"channel {name} takes the telemetry past {_MAX_FRAME_BYTES} bytes a tick")
        self.size += count * kind.itemsize
        columns = tuple(
            Column(field, form.base.str, form.shape, offset, tuple(labels.get(field, ())))
            for field, (form, offset, *_) in (kind.fields or {}).items()
            if field not in hidden
        )
        self.channels.append(Channel(name, start, kind.itemsize, columns, devices, sparse))
        return np.frombuffer(self.memory, kind, count, start)


def full_name(channel: str) -> str:
    """Users may leave out a channel's slash, and give it in any letter case."""
    return f"/{channel.strip('/').lower()}"


def unpack(batch: Batch, channels: Iterable[Channel]) -> dict[str, Columns]:
    """A batch as columns, by channel name. They are read-only views of the batch."""
    if not len(batch):
        return {}
    t_s = np.ndarray(len(batch), np.int64, batch.frames, 0, batch.frame_bytes) / 1e9
    return {c.name: {"t_s": t_s} | {f.name: _column(batch, c, f) for f in c.columns} for c in channels}


def _column(batch: Batch, channel: Channel, column: Column) -> NDArray[Any]:
    shape, strides = [len(batch)], [batch.frame_bytes]
    if channel.devices is not None:
        shape.append(len(channel.devices))
        strides.append(channel.record_bytes)
    strides += np.empty(column.shape, column.type).strides
    offset = channel.offset + column.offset if all(column.shape) else 0
    return np.ndarray((*shape, *column.shape), column.type, batch.frames, offset, strides)


def joined(pieces: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


class Tap:
    """Copies a frame at a set rate and hands the copies on in batches.

    `send` returns False if it could not take a batch. The frames are then dropped and counted, and the events
    go with the next batch.
    """

    _MAX_BATCH_BYTES = 1 << 18
    _MAX_EVENTS = 10_000

    def __init__(self, frame: Frame, send: Callable[[Batch], bool], period_ns: int = 1) -> None:
        self.dropped = 0
        self._source, self._send, self._period_ns = frame.source, send, period_ns
        self._frame = frame.memory[: frame.size]
        self._frames = bytearray()
        self._events: list[Event] = []
        self._sequence = 0
        self.next_ns = 0
        self._last_ns = -1
        frame.listeners.append(self._events.append)

    def sample(self, t_ns: int) -> None:
        if t_ns >= self.next_ns:
            self.next_ns = t_ns - t_ns % self._period_ns + self._period_ns
            self._last_ns = t_ns
            self._frames += self._frame
            if len(self._frames) >= self._MAX_BATCH_BYTES:
                self.flush()

    def flush(self) -> None:
        if not (self._frames or self._events):
            return
        size = len(self._frame)
        batch = Batch(self._source, self._sequence, size, bytes(self._frames), self._events[:])
        self._sequence += len(batch)
        self._frames.clear()
        if self._send(batch):
            self._events.clear()
        else:
            self.dropped += len(batch)
            del self._events[: -self._MAX_EVENTS]

    def close(self) -> None:
        """Sends what is left, with the final frame whatever the rate."""
        if self._frame[:WORD].cast("q")[0] > self._last_ns:
            self._frames += self._frame
        self.flush()
