import errno

import numpy as np
import pytest
from mcap.reader import make_reader

from airbearing.core.channels import Frame, Tap
from airbearing.core.errors import InputError
from airbearing.core.log.reader import Header, Log
from airbearing.core.log.recorder import Recorder
from airbearing.core.log.writer import LogWriter
from airbearing.core.records import layout


class Listener:
    def __init__(self):
        self.events = []

    def take(self, channels, events):
        self.events += events
        return {}


def record(path, ticks, accept=lambda tick: True, sabotage=lambda tick, writer: None, flush_every=4):
    frame, listener = Frame("flight"), Listener()
    state = frame.record("/state", layout(value=2, count=int))
    about = {"version": "0", "name": "", "started": "", "seed": 0, "link": "direct", "paced": False}
    writer = LogWriter(path, Header(**about, rig={}, scenario={}, files={}, channels=frame.channels))
    recorder = Recorder(writer, {"flight": frame.channels}, listener)
    tap = Tap(frame, lambda batch: accept(tick) and not recorder.take(batch))
    for tick in range(ticks):
        frame.t_ns[0], state["value"], state["count"] = tick * 10**7, (tick / 3, np.nan), tick
        frame.event("note", "note", str(tick))
        sabotage(tick, writer)
        tap.sample(frame.t_ns[0])
        tap.flush()
        if (tick + 1) % flush_every == 0:
            recorder.flush()
    recorder.close()
    return recorder, listener


def chunks_of(path):
    with path.open("rb") as file:
        return make_reader(file).get_summary().chunk_indexes


@pytest.mark.parametrize("tail", [b"", bytes(5000)], ids=["killed", "power cut"])
def test_a_log_cut_at_any_byte_opens_with_all_before_the_cut(tmp_path, tail):
    record(tmp_path / "whole.mcap", 10)
    data, cut = (tmp_path / "whole.mcap").read_bytes(), tmp_path / "cut.mcap"
    ends = [chunk.chunk_start_offset + chunk.chunk_length for chunk in chunks_of(tmp_path / "whole.mcap")]
    for length in range(len(data) + 1):
        cut.write_bytes(data[:length] + tail)
        flushed = min(10, 4 * sum(end <= length for end in ends))
        try:
            log = Log(cut)
        except InputError:
            assert flushed == 0
            continue
        assert log["state"]["count"].tolist() == list(range(flushed)) and len(log.events) == flushed
        assert log.finished == (length == len(data) and not tail)
    assert flushed == 10 and np.isnan(log["state"]["value"][:, 1]).all()


def test_a_cut_within_a_long_chunk_loses_one_block_of_it(tmp_path):
    record(tmp_path / "whole.mcap", 2000, flush_every=2000)
    (chunk,) = chunks_of(tmp_path / "whole.mcap")
    half = (tmp_path / "whole.mcap").read_bytes()[: chunk.chunk_start_offset + chunk.chunk_length // 2]
    (tmp_path / "cut.mcap").write_bytes(half)
    counts = Log(tmp_path / "cut.mcap")["state"]["count"].tolist()
    assert counts == list(range(len(counts)))
    assert 0.45 - 2**17 / chunk.uncompressed_size < len(counts) / 2000 < 0.55 and len(counts) > 400


def test_a_changed_byte_is_noticed(tmp_path):
    record(tmp_path / "log.mcap", 10)
    data, chunk = bytearray((tmp_path / "log.mcap").read_bytes()), chunks_of(tmp_path / "log.mcap")[1]
    data[chunk.chunk_start_offset + chunk.chunk_length // 2] ^= 1
    (tmp_path / "log.mcap").write_bytes(data)
    with pytest.raises(InputError, match=f"chunk at byte {chunk.chunk_start_offset} is damaged"):
        Log(tmp_path / "log.mcap")["state"]


def test_what_a_slow_recorder_cannot_take_is_counted_and_no_event_is_lost(tmp_path):
    recorder, _ = record(tmp_path / "log.mcap", 10, accept=lambda tick: not 3 <= tick < 7)
    log = Log(tmp_path / "log.mcap")
    assert recorder.lost_frames == 4 and log["state"]["count"].tolist() == [0, 1, 2, 7, 8, 9]
    assert [event.name for event in log.events].count("note") == 10 and "log_gap" in [
        e.name for e in log.events
    ]


def test_a_full_disk_ends_the_log_but_not_the_run(tmp_path):
    def fill(tick, writer):
        def refuse(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        if tick == 6:
            writer.write = refuse

    recorder, listener = record(tmp_path / "log.mcap", 10, sabotage=fill)
    assert recorder.lost_frames == 4 and any("No space left" in event.text for event in listener.events)
    assert Log(tmp_path / "log.mcap")["state"]["count"].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("content", [b"", b"hello", b"\x89MCAP0\r\n" + b"\xff" * 100])
def test_what_is_no_log_is_refused(tmp_path, content):
    (tmp_path / "log.mcap").write_bytes(content)
    with pytest.raises(InputError, match=r"log\.mcap: is not"):
        Log(tmp_path)
