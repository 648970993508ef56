"""An MCAP file that takes messages in bulk.

mcap's own writer spends 9 µs on each message, which would set the pace of a fast run. Its record classes
write everything here but the messages and their index. Schemas and channels stand outside the compressed
chunks, so that a file that is cut off has them.
"""

import struct
import zlib
from collections import Counter, defaultdict
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from numpy.typing import NDArray

from airbearing.core.log.reader import MAGIC

_CHUNK_BYTES = 1 << 20
_ZSTD_LEVEL = 1
"""Most of a log is digits that never repeat, and the levels up to 9 only take longer over them."""
_PREFIX = struct.Struct("<BQ")
_MESSAGE_HEAD = np.dtype(
    [("opcode", "u1"), ("length", "<u8"), ("channel", "<u2"), ("sequence", "<u4"), ("times_ns", "<u8", 2)]
)


class McapFile:
    def __init__(self, path: Path, library: str) -> None:
        self._file = path.open("xb")
        self._file.write(MAGIC + _encoded(records.Header(profile="", library=library)))
        self._summary: dict[Opcode, list[bytes]] = defaultdict(list)
        self._counts: Counter[int] = Counter()
        self._first_ns: int | None = None
        self._last_ns = 0
        self._chunk, self._compressor = bytearray(), zstandard.ZstdCompressor(_ZSTD_LEVEL)
        self._index: dict[int, list[NDArray[Any]]] = defaultdict(list)
        """By channel: the times and places of the messages in the present chunk."""

    def add_metadata(self, name: str, values: dict[str, str]) -> None:
        record = _encoded(records.Metadata(name=name, metadata=values))
        index = records.MetadataIndex(offset=self._file.tell(), length=len(record), name=name)
        self._summary[Opcode.METADATA_INDEX].append(_encoded(index))
        self._file.write(record)

    def add_channel(self, topic: str, schema_name: str, json_schema: bytes) -> int:
        number = len(self._summary[Opcode.CHANNEL]) + 1
        schema = records.Schema(id=number, name=schema_name, encoding="jsonschema", data=json_schema)
        channel = records.Channel(
            id=number, topic=topic, message_encoding="json", metadata={}, schema_id=number
        )
        for opcode, record in ((Opcode.SCHEMA, _encoded(schema)), (Opcode.CHANNEL, _encoded(channel))):
            self._summary[opcode].append(record)
            self._file.write(record)
        return number

    def add_messages(self, channel: int, times_ns: NDArray[Any], messages: list[bytes]) -> None:
        if not messages:
            return
        sizes = np.fromiter(map(len, messages), np.int64, len(messages)) + _MESSAGE_HEAD.itemsize
        heads = np.zeros(len(messages), _MESSAGE_HEAD)
        heads["opcode"], heads["length"], heads["channel"] = Opcode.MESSAGE, sizes - _PREFIX.size, channel
        heads["times_ns"] = times_ns[:, None]
        self._index[channel].append(np.column_stack([times_ns, len(self._chunk) + np.cumsum(sizes) - sizes]))
        self._counts[channel] += len(messages)
        pairs = zip(heads.view(f"V{_MESSAGE_HEAD.itemsize}").tolist(), messages, strict=True)
        self._chunk += b"".join(chain.from_iterable(pairs))
        if len(self._chunk) > _CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        if self._chunk:
            self._write_chunk()
        self._file.flush()

    def close(self) -> None:
        with self._file as file:
            self.flush()
            file.write(_encoded(records.DataEnd(data_section_crc=0)))
            self._summary[Opcode.STATISTICS].append(_encoded(self._statistics()))
            summary_start, offsets = file.tell(), []
            for opcode, group in self._summary.items():
                offsets.append(_encoded(records.SummaryOffset(opcode, file.tell(), sum(map(len, group)))))
                file.writelines(group)
            footer = records.Footer(
                summary_start=summary_start, summary_offset_start=file.tell(), summary_crc=0
            )
            file.write(b"".join(offsets) + _encoded(footer) + MAGIC)

    def _write_chunk(self) -> None:
        indices = {channel: np.concatenate(parts).astype("<u8") for channel, parts in self._index.items()}
        times_ns = np.concatenate([index[:, 0] for index in indices.values()])
        first_ns, last_ns, size = int(times_ns.min()), int(times_ns.max()), len(self._chunk)
        self._first_ns = first_ns if self._first_ns is None else min(self._first_ns, first_ns)
        self._last_ns = max(self._last_ns, last_ns)
        common: dict[str, Any] = {"compression": "zstd", "uncompressed_size": size}
        common |= {"message_start_time": first_ns, "message_end_time": last_ns}
        file, start, offsets = self._file, self._file.tell(), {}
        data = self._compressor.compress(self._chunk)
        file.write(_encoded(records.Chunk(data=data, uncompressed_crc=zlib.crc32(self._chunk), **common)))
        end = file.tell()
        for channel, index in indices.items():
            offsets[channel] = file.tell()
            body = struct.pack("<HI", channel, index.nbytes) + index.tobytes()
            file.write(_PREFIX.pack(Opcode.MESSAGE_INDEX, len(body)) + body)
        entry = records.ChunkIndex(
            chunk_start_offset=start,
            chunk_length=end - start,
            compressed_size=len(data),
            message_index_offsets=offsets,
            message_index_length=file.tell() - end,
            **common,
        )
        self._summary[Opcode.CHUNK_INDEX].append(_encoded(entry))
        self._chunk.clear()
        self._index.clear()

    def _statistics(self) -> records.Statistics:
        summary = self._summary
        return records.Statistics(
            attachment_count=0,
            channel_count=len(summary[Opcode.CHANNEL]),
            channel_message_counts=self._counts,
            chunk_count=len(summary.get(Opcode.CHUNK_INDEX, ())),
            message_count=self._counts.total(),
            message_start_time=self._first_ns or 0,
            message_end_time=self._last_ns,
            metadata_count=len(summary[Opcode.METADATA_INDEX]),
            schema_count=len(summary[Opcode.SCHEMA]),
        )


def _encoded(record: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    record.write(builder)
    return bytes(builder.end())  # type: ignore[no-untyped-call]
