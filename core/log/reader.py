"""Reads a run's log, finished or not.

mcap's own reader gives up on a chunk that is cut off, so the few records that matter are walked here.
"""

import io
import mmap
import struct
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from airbearing.core.channels import Channel, Columns, Event, full_name, joined
from airbearing.core.errors import InputError, suggestion

LOG_FORMAT = 1
LOG_NAME = "log.mcap"
HEADER, EVENTS = "airbearing", "/events"

MAGIC = b"\x89MCAP0\r\n"
_CHANNEL, _MESSAGE, _CHUNK, _METADATA, _DATA_END = 0x04, 0x05, 0x06, 0x0C, 0x0F
_T = TypeVar("_T")
_RECORD, _MESSAGE_RECORD, _LENGTH = struct.Struct("<BQ"), struct.Struct("<BQH"), struct.Struct("<I")
_MESSAGE_HEAD_BYTES, _CHUNK_HEAD_BYTES = 22, 40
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
        yield from self._walk(self._data, len(MAGIC), block, {})
        yield block

    def _walk(
        self, data: bytes | mmap.mmap, at: int, block: dict[str, list[bytes]], wanted: dict[int, list[bytes]]
    ) -> Iterator[dict[str, list[bytes]]]:
        """Fills `block`, and yields it each time that it is full."""
        unpack, size, block_end = _MESSAGE_RECORD.unpack_from, len(data), _BLOCK_BYTES
        while at + _MESSAGE_RECORD.size <= size:
            kind, length, channel_id = unpack(data, at)
            at += _RECORD.size
            if kind == _CHUNK:
                if at >= block_end:
                    yield block
                    block_end = at + _BLOCK_BYTES
                    for lines in block.values():
                        lines.clear()
                if at + _CHUNK_HEAD_BYTES > size or not _LENGTH.unpack_from(data, at + 28)[0]:
                    at += _CHUNK_HEAD_BYTES
                    continue
            if at + length > size or kind in (0, _DATA_END):
                if self.finished and kind != _DATA_END:
                    raise InputError(f"{self.path}: is damaged before byte {at}")
                break
            if kind == _MESSAGE:
                if channel_id in wanted:
                    wanted[channel_id].append(data[at + _MESSAGE_HEAD_BYTES : at + length])
            elif kind == _CHANNEL and (topic := _string(data, at + 4)[0]) in block:
                wanted[channel_id] = block[topic]
            elif kind == _CHUNK and data is self._data:
                yield from self._walk(self._decompressed(data[at : at + length]), 0, block, wanted)
            at += length

    def _decompressed(self, chunk: bytes) -> bytes:
        """Other MCAP tools compress a log when they filter or merge it."""
        from mcap.data_stream import ReadDataStream
        from mcap.records import Chunk
        from mcap.stream_reader import get_chunk_data_stream

        try:
            stream, size = get_chunk_data_stream(Chunk.read(ReadDataStream(io.BytesIO(chunk))), True)
            return stream.read(size)
        except Exception as error:  # Each codec has its own kind.
            raise InputError(f"{self.path}: a compressed chunk is damaged: {error}") from None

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


def _string(data: bytes | mmap.mmap, at: int) -> tuple[str, int]:
    end = at + _LENGTH.size + _LENGTH.unpack_from(data, at)[0]
    return data[at + _LENGTH.size : end].decode(), end
