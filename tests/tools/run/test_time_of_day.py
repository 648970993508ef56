from datetime import datetime

import pytest

from airbearing.core.channels import Frame
from airbearing.core.log.reader import Header, Log
from airbearing.core.log.writer import LogWriter
from airbearing.flight.pacing import Pacer
from airbearing.tools.run.time_of_day import TimeOfDay

NOON_S = 1_800_000_000


def logged(path, events):
    about = {"version": "0", "name": "", "seed": 0, "link": "direct", "paced": True, "files": {}}
    writer = LogWriter(
        path, Header(**about, started="2027-01-15T09:00:00+01:00", rig={}, scenario={}, channels=[])
    )
    writer.write({}, events)
    writer.close()
    return Log(path)


def test_the_log_leads_to_the_time_of_day_even_if_the_clock_is_set(tmp_path):
    frame, events, now_ns = Frame("flight"), [], 0
    frame.listeners.append(events.append)
    pacer = Pacer(10**7, False, lambda: 777 * 10**9 + now_ns)
    pacer.start_ns = pacer.clock_ns()
    clock = TimeOfDay(frame, pacer, lambda: NOON_S * 10**9 + now_ns + 3600 * 10**9 * (now_ns > 5 * 10**9))
    for second in range(10):
        frame.t_ns[0], now_ns = second * 10**9, second * 10**9 + 4_000_000  # A late tick changes nothing.
        clock.note()
    assert [datetime.fromisoformat(event.text).timestamp() - NOON_S for event in events] == [0, 3605]
    log = logged(tmp_path / "log.mcap", events)
    assert log.unix_s([0, 4.25, 7.5]) - NOON_S == pytest.approx([0, 4.25, 3607.5], abs=1e-6)


def test_a_log_with_no_clock_counts_from_its_start(tmp_path):
    assert logged(tmp_path / "log.mcap", []).unix_s(2.5) == NOON_S + 2.5
