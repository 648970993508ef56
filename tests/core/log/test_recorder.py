from airbearing.core.channels import Batch, Event
from airbearing.core.log.recorder import joined_up


def test_a_backlog_is_joined_by_source_and_keeps_its_gaps():
    first, second = Event(0.0, "note", "first"), Event(0.1, "note", "second")
    backlog = [
        Batch("flight", 0, 2, b"aabb", [first]),
        Batch("sim", 7, 1, b"x", []),
        Batch("flight", 2, 2, b"cc", [second]),
        Batch("flight", 5, 2, b"ff", []),
        Batch("sim", 8, 1, b"y", []),
        Batch("flight", 6, 2, b"gg", []),
    ]
    assert joined_up(backlog) == [
        Batch("flight", 0, 2, b"aabbcc", [first, second]),
        Batch("sim", 7, 1, b"xy", []),
        Batch("flight", 5, 2, b"ffgg", []),
    ]
