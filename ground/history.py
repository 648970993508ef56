"""The recent past of one source's telemetry, in a fixed amount of memory."""

import threading
from bisect import bisect_left, bisect_right
from collections.abc import Iterable

import msgspec
import numpy as np

from airbearing.core.channels import Batch, Channel, Columns, unpack


class History:
    """Frames as they came. One thread adds, and any may read."""

    def __init__(self, frame_bytes: int, most_bytes: int) -> None:
        self._frames = np.empty((max(8, most_bytes // frame_bytes), frame_bytes), np.uint8)
        self._t_ns = self._frames[:, :8].view(np.int64)[:, 0]
        self._count = 0
        self._lock = threading.Lock()

    @property
    def span_s(self) -> tuple[float, float]:
        with self._lock:
            return int(self._t_ns[0]) / 1e9, int(self._t_ns[self._count - 1]) / 1e9

    def add(self, batch: Batch) -> None:
        room, quarter = len(self._frames), len(self._frames) // 4
        new = np.frombuffer(batch.frames, np.uint8).reshape(len(batch), -1)[-room:]
        with self._lock:
            if self._count + len(new) > room:
                kept = max(0, min(self._count - quarter, room - len(new)))
                # In pieces that do not overlap their new places, so that numpy needs no copy of it all.
                dropped = self._count - kept
                for at in range(0, kept, max(1, dropped)):
                    size = min(dropped, kept - at)
                    self._frames[at : at + size] = self._frames[at + dropped : at + dropped + size]
                self._count = kept
            self._frames[self._count : self._count + len(new)] = new
            self._count += len(new)

    def window(
        self, channel: Channel, from_s: float, to_s: float, fields: Iterable[str] | None = None
    ) -> Columns:
        """Copies, from the last sample at or before `from_s` on."""
        if fields is not None:
            channel = msgspec.structs.replace(
                channel, columns=tuple(c for c in channel.columns if c.name in fields)
            )
        with self._lock:
            start = max(0, bisect_right(self._t_ns, from_s * 1e9 + 1, hi=self._count) - 1)
            end = max(start + 1, bisect_left(self._t_ns, to_s * 1e9 + 1, hi=self._count))
            frames = self._frames[start:end]
            batch = Batch("", 0, frames.shape[1], frames.reshape(-1).data, [])  # type: ignore[arg-type]
            return {name: column.copy() for name, column in unpack(batch, [channel])[channel.name].items()}
