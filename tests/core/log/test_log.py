import errno

import numpy as np
import pytest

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


def record(path, ticks, accept=lambda tick: True, sabotage=lambda tick, writer: None):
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
        if tick % 4 == 3:
            recorder.flush()
    recorder.close()
    return recorder, listener


def test_a_log_cut_at_any_byte_opens_with_all_before_the_cut(tmp_path):
    record(tmp_path / "whole.mcap", 10)
    data, cut = (tmp_path / "whole.mcap").read_bytes(), tmp_path / "cut.mcap"
    for length in range(len(data) + 1):
        cut.write_bytes(data[:length])
        whole_messages = sum(b'"count":%d}' % tick in data[:length] for tick in range(10))
        try:
            log = Log(cut)
        except InputError:
            assert whole_messages == 0
            continue
        assert (
            log["state"]["count"].tolist() == list(range(whole_messages))
            and len(log.events) >= whole_messages
        )
        assert log.finished == (length == len(data))
    assert np.isnan(log["state"]["value"][:, 1]).all() and b"null" in data and b"NaN" not in data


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
