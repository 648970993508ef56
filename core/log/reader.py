"""Reads a run's log, finished or not.

mcap's own reader gives up on a chunk that is cut off, so the few records that matter are walked here.
"""

import io
import mmap
import struct
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.records import Chunk
from mcap.stream_reader import get_chunk_data_stream
from numpy.typing import ArrayLike, NDArray

from airbearing.core.channels import Channel, Columns, Event, full_name, joined
from airbearing.core.errors import InputError, suggestion
from airbearing.core.flat import data_frame

LOG_FORMAT = 1
LOG_NAME = "log.mcap"
HEADER, EVENTS = "airbearing", "/events"
CLOCK = "clock"
"""The name of the events that tie `t_s` to the time of day."""

MAGIC = b"\x89MCAP0\r\n"
_CHANNEL, _MESSAGE, _CHUNK, _METADATA, _DATA_END = 0x04, 0x05, 0x06, 0x0C, 0x0F
_T = TypeVar("_T")
_RECORD, _MESSAGE_RECORD, _LENGTH = struct.Struct("<BQ"), struct.Struct("<BQH"), struct.Struct("<I")
_MESSAGE_HEAD_BYTES, _CHUNK_HEAD_BYTES, _CODEC_AT = 22, 40, 28
_BLOCK_BYTES = 4 << 20


class Header(msgspec.Struct, kw_only=True):
    format: int = LOG_FORMAT
    version: str
    name: str
    started: str
    seed: int
    link: str
    paced: bool
    rig: dict[str, Any]
    scenario: dict[str, Any]
    files: dict[str, str]
    """The user's files by the scenario's names for them, and their copies within the run's folder."""
    channels: list[Channel]


class Log:
    """A run's folder or log. A channel is read as `t_s` and its fields, with time along the first axis."""

    def __init__(self, run: Path | str) -> None:
        self.path = Path(run, LOG_NAME) if Path(run).is_dir() else Path(run)
        try:
            with self.path.open("rb") as file:
                if file.read(len(MAGIC)) != MAGIC:
                    raise InputError(f"{self.path}: is not an MCAP log")
                self._data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
        self.finished = len(self._data) > 2 * len(MAGIC) and self._data[-len(MAGIC) :] == MAGIC
        self.header = self._read_header()
        self.channels = {channel.name: channel for channel in self.header.channels}

    def name_of(self, channel: str) -> str:
        """A channel's full name, given with or without its slash."""
        name = full_name(channel)
        if name not in self.channels:
            raise InputError(f"{self.path} has no channel '{channel}'; {suggestion(name, self.channels)}")
        return name

    def __getitem__(self, channel: str) -> Columns:
        return self.read([channel])[self.name_of(channel)]

    def table(self, channel: str) -> Any:
        """A pandas DataFrame, indexed by `t_s`."""
        return data_frame(self.channels[self.name_of(channel)], self[channel])

    def read(self, channels: Iterable[str]) -> dict[str, Columns]:
        names = [self.name_of(channel) for channel in channels]
        blocks = list(self.blocks(names))
        return {name: joined([block[name] for block in blocks]) for name in names}

    def blocks(self, channels: Iterable[str]) -> Iterator[dict[str, Columns]]:
        """The same a few megabytes at a time, in file order; at least one block, and any may be empty."""
        names = [self.name_of(channel) for channel in channels]
        for block in self._messages(names):
            yield {name: self._columns(self.channels[name], block[name]) for name in names}

    @cached_property
    def events(self) -> list[Event]:
        lines = [line for block in self._messages([EVENTS]) for line in block[EVENTS]]
        return sorted(self._decode(lines, Event), key=lambda event: event.t_s)

    def unix_s(self, t_s: ArrayLike) -> NDArray[np.float64]:
        """The time of day at `t_s`, as the computer's clock showed it then.

        A log with no `clock` event, such as a fast run's, counts from the second in which it was started.
        """
        clocks = [(e.t_s, e.data["unix_s"]) for e in self.events if (e.kind, e.name) == ("info", CLOCK)]
        at_s, unix_s = np.array(clocks or [(0.0, datetime.fromisoformat(self.header.started).timestamp())]).T
        t_s = np.asarray(t_s, float)
        latest = np.maximum(0, np.searchsorted(at_s, t_s, side="right") - 1)
        return np.asarray(unix_s[latest] + (t_s - at_s[latest]))[()]

    def _read_header(self) -> Header:
        at = len(MAGIC)
        try:
            while (record := _RECORD.unpack_from(self._data, at))[0] != _METADATA:
                at += _RECORD.size + record[1]
            name, at = _string(self._data, at + _RECORD.size)
            end, at, texts = at + 4 + _LENGTH.unpack_from(self._data, at)[0], at + 4, {}
            while at < end:
                key, at = _string(self._data, at)
                texts[key], at = _string(self._data, at)
            if name != HEADER:
                raise ValueError(name)
            if (number := int(texts["format"])) > LOG_FORMAT:
                raise InputError(
                    f"{self.path}: has format {number}, but this release reads up to {LOG_FORMAT}"
                )
            as_text = {field.name for field in msgspec.structs.fields(Header) if field.type is str}
            values = {
                key: text if key in as_text else msgspec.json.decode(text) for key, text in texts.items()
            }
            return msgspec.convert(values, Header)
        except InputError:
            raise
        except (struct.error, ValueError, KeyError, OverflowError):
            raise InputError(
                f"{self.path}: is not an Airbearing log, or is cut off before its first tick"
            ) from None

    def _messages(self, names: list[str]) -> Iterator[dict[str, list[bytes]]]:
        block: dict[str, list[bytes]] = {name: [] for name in names}
        wanted: dict[int, list[bytes]] = {}
        unpack, block_bytes = _MESSAGE_RECORD.unpack_from, 0
        for data in self._stretches():
            if block_bytes >= _BLOCK_BYTES:
                yield block
                block_bytes = 0
                for lines in block.values():
                    lines.clear()
            at, size = 0, len(data)
            while at + _MESSAGE_RECORD.size <= size:
                kind, length, channel_id = unpack(data, at)
                at += _RECORD.size
                if at + length > size or not kind:
                    if self.finished:
                        raise InputError(f"{self.path}: a chunk is damaged")
                    break
                if kind == _MESSAGE:
                    if channel_id in wanted:
                        wanted[channel_id].append(data[at + _MESSAGE_HEAD_BYTES : at + length])
                elif kind == _CHANNEL and (topic := _string(data, at + 4)[0]) in block:
                    wanted[channel_id] = block[topic]
                at += length
            block_bytes += size
        yield block

    def _stretches(self) -> Iterator[bytes]:
        """Records in file order: those of a chunk together, and the others one by one."""
        data, at = self._data, len(MAGIC)
        size = len(data) if self.finished else _written_bytes(data)
        while at + _RECORD.size <= size:
            kind, length = _RECORD.unpack_from(data, at)
            end = at + _RECORD.size + length
            if self.finished and (end > size or not kind):
                raise InputError(f"{self.path}: is damaged at byte {at}")
            if kind in (0, _DATA_END):
                return
            if kind == _CHUNK:
                try:
                    yield _unpacked(data[at + _RECORD.size : min(end, size)], whole=end <= size)
                except Exception as error:  # Each codec has its own kind.
                    raise InputError(f"{self.path}: the chunk at byte {at} is damaged: {error}") from None
            elif kind in (_CHANNEL, _MESSAGE):
                yield data[at : min(end, size)]
            at = end

    def _decode(self, lines: list[bytes], kind: type[_T]) -> list[_T]:
        decoder = msgspec.json.Decoder(kind)
        try:
            return decoder.decode_lines(b"\n".join(lines))
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"{self.path}: a message is damaged: {error}") from None

    def _columns(self, channel: Channel, lines: list[bytes]) -> Columns:
        rows = self._decode(lines, dict)
        each = () if channel.devices is None else (len(channel.devices),)
        forms = [("t_s", "f8", ()), *((c.name, c.type, (*each, *c.shape)) for c in channel.columns)]
        try:
            # numpy reads None, which stands for NaN in the log, as NaN.
            return {
                name: np.array([row[name] for row in rows], kind).reshape(len(rows), *shape)
                for name, kind, shape in forms
            }
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"{self.path}: a message of {channel.name} is damaged: {error}") from None


def _unpacked(chunk: bytes, whole: bool) -> bytes:
    """Of a chunk that is cut off, zstd gives each whole block of 128 KiB."""
    if whole:
        stream, size = get_chunk_data_stream(Chunk.read(ReadDataStream(io.BytesIO(chunk))), validate_crc=True)
        return stream.read(size)
    if len(chunk) < _CHUNK_HEAD_BYTES:
        return b""
    codec, at = _string(chunk, _CODEC_AT)
    content = chunk[at + 8 :]
    if codec == "zstd":
        return zstandard.ZstdDecompressor().decompressobj().decompress(content)
    return b"" if codec else content


def _written_bytes(data: mmap.mmap) -> int:
    """A power cut can leave zeros in place of a file's end. No message or zstd block of ours ends in one."""
    end = len(data)
    while not (tail := data[(start := max(0, end - _BLOCK_BYTES)) : end].rstrip(b"\0")):
        end = start
    return start + len(tail)


def _string(data: bytes | mmap.mmap, at: int) -> tuple[str, int]:
    end = at + _LENGTH.size + _LENGTH.unpack_from(data, at)[0]
    return data[at + _LENGTH.size : end].decode(), end
