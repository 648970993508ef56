import pytest
from pytest import approx

from airbearing.core.errors import InputError

PINS = (2, 3, 7, 8, 9, 12)


def valves(bench, keys=None, **device):
    return bench("firmata", *[("thruster", {"pin": pin} | (keys or {})) for pin in PINS], **device)


def period(board, widths_ms, ticks=10):
    """Commands one valve period as the flight loop does. Returns each valve's open time in each step."""
    steps = []
    for tick in range(ticks):
        for part, width_ms in zip(board.host, widths_ms, strict=True):
            part.command["open_s"] = max(0.0, width_ms - 10 * tick) / 1e3
        board.tick()
        steps.append([1e3 * part.command["open_s"] for part in board.plant])
    return [list(valve) for valve in zip(*steps, strict=True)]


def test_each_valve_is_open_for_its_pulse_period_after_period(bench):
    board, widths_ms = valves(bench), (20, 1, 0, 37, 60, 20)
    assert board.connect() == ""
    periods = [period(board, widths_ms) for _ in range(5)] + [period(board, [0] * 6)]
    for index, width_ms in enumerate(widths_ms):
        steps = [open_ms for one in periods for open_ms in one[index]]
        assert sum(steps) == approx(5 * width_ms)
        assert sum(open_ms > 0 for open_ms in steps) == 5 * -(-width_ms // 10)
    assert board.driver.errors == 0 and all(part.valid for part in board.host)


def test_a_pulse_ends_by_itself_when_the_host_dies(bench):
    board = valves(bench)
    board.connect()
    period(board, [60] * 6, ticks=3)
    assert len(board.emulator.high_since_ns) == 6
    assert board.ticks_until(lambda: not board.emulator.high_since_ns, host=False) <= 6


def test_safe_cuts_a_pulse_short(bench):
    board = valves(bench)
    board.connect()
    period(board, [60] * 6, ticks=2)
    period(board, [0] * 6, ticks=2)
    assert not board.emulator.high_since_ns


def test_firmware_without_the_scheduler_is_refused_unless_accepted(bench):
    board = valves(bench)
    board.emulator.has_scheduler = False
    assert "a valve would stay open" in board.connect()
    board = valves(bench, {"accept_untimed_valves": True})
    board.emulator.has_scheduler = False
    assert board.connect() == ""
    assert sum(period(board, [20] * 6)[0]) == approx(20, abs=1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, at: data[:at] + data[at + 1 :],
        lambda data, at: data[:at] + b"\x7f" + data[at:],
        lambda data, at: data[:at] + b"\xf0" + data[at:],
        lambda data, at: data[:at] + bytes(byte ^ 0x24 for byte in data[at : at + 1]) + data[at + 1 :],
    ],
)
def test_after_a_damaged_byte_at_any_offset_the_valves_close_and_the_next_pulse_is_right(bench, damage):
    board, widths_ms = valves(bench), (20, 0, 0, 35, 0, 0)
    board.connect()
    for at in range(100):
        sent = []

        def once(data, at=at, sent=sent):
            offset = at - sum(sent)
            sent.append(len(data))
            return damage(data, offset) if 0 <= offset < len(data) else data

        board.emulator.damage_in = once
        period(board, widths_ms)
        board.emulator.damage_in = bytes
        period(board, [0] * 6)
        assert not board.emulator.high_since_ns.keys() & PINS
        assert [sum(valve) for valve in period(board, widths_ms)] == approx(widths_ms)
    assert board.connection.failures == 0 and all(part.valid for part in board.host)


def test_a_valve_that_does_not_read_back_closed_becomes_invalid(bench):
    board = valves(bench)
    board.connect()
    board.emulator.damage_out = lambda data: data.replace(b"\x6e\x07\x01\x00", b"\x6e\x07\x01\x01")
    board.tick(50)
    assert [part.valid for part in board.host] == [pin != 7 for pin in PINS]


def test_timing_that_the_board_cannot_keep_is_refused(bench):
    with pytest.raises(InputError, match=r"allows a max_pulse_s of 0\.072"):
        valves(bench, max_pulse_s=0.09)
    with pytest.raises(InputError, match=r"allows a max_pulse_s of 0\.15 "):
        valves(bench, period_s=1.0, max_pulse_s=0.5)
    with pytest.raises(InputError, match="needs a valve period_s above"):
        valves(bench, period_s=0.01)
    with pytest.raises(InputError, match="pin 13"):
        valves(bench, {"pin": 13})
