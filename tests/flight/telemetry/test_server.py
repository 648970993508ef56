"""The command server, ticked by hand on a clock that the test sets."""

import math
import time

import msgspec
import numpy as np
import pytest
import zmq

from airbearing.core import sockets
from airbearing.core.channels import Batch, unpack
from airbearing.core.protocol import Answer, Description, Order, Ping, Pulse, Status
from airbearing.core.system import private_address
from airbearing.flight.telemetry.fan_out import Packing, Publisher
from airbearing.flight.telemetry.server import COMMAND_BURST, Server, Silence
from airbearing.sim_hw.simulator import DirectLink
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import load_scenario


class Bench:
    def __init__(self):
        self.endpoint = sockets.free_endpoint()
        assembly = Assembly(Plan(load_scenario("slew", {"command": []})))
        self.cycle, self.link = assembly.cycle, DirectLink(assembly.cycle.bus, assembly.simulator)
        self.now_s, self.t_ns, self.events = 100.0, 0, []
        self.cycle.frame.listeners.append(self.events.append)
        commands = [kind.declaration() for kind in self.cycle.commander.handlers]
        # Nothing listens at the publisher's address, as if the fan-out had stalled.
        self.publisher = Publisher(private_address(), "session", lambda: 0)
        description = Description({}, "", {}, commands, {}, [])
        self.server = Server(
            self.cycle, self.endpoint, self.publisher, description, Status(), Silence("safe", 3.0), self.clock
        )
        self.socket = sockets.connect(zmq.DEALER, self.endpoint)
        self.tick(100)  # Until the filter has settled, `arm` waits.

    def clock(self):
        return self.now_s

    def tick(self, count=1):
        for _ in range(count):
            self.server.before_tick(self.t_ns)
            self.link.read(self.t_ns)
            self.cycle.tick(self.t_ns)
            self.link.write(self.t_ns)
            self.server.after_tick(self.t_ns)
            self.server.chores()
            self.t_ns += 10_000_000

    def ask(self, *requests):
        """The answers to the requests, which a ping sent after them closes off."""
        for request in (*requests, Ping()):
            self.socket.send(request if isinstance(request, bytes) else msgspec.msgpack.encode(request))
        replies, give_up_s = [], time.monotonic() + 30
        for _ in range(2):
            while not isinstance(reply := self._next(give_up_s), Pulse):
                replies.append(reply)
            self.socket.send(msgspec.msgpack.encode(Ping()))
        self.pulse = self._next(give_up_s)
        return replies

    def _next(self, give_up_s):
        while not self.socket.poll(2):
            assert time.monotonic() < give_up_s
            self.tick()
        return msgspec.msgpack.decode(self.socket.recv(), type=Pulse | Answer)

    def order(self, name, id="1", **changes):
        return Order(**{"session": "session", "id": id, "expires_s": self.now_s + 1, "name": name} | changes)

    def ran(self):
        return [event.name for event in self.events if event.kind == "command"]


@pytest.fixture
def bench():
    bench = Bench()
    yield bench
    bench.socket.close()
    bench.server.close()
    bench.publisher.close()


def test_a_command_sent_twice_runs_once(bench):
    arm = bench.order("arm")
    assert [answer.status for answer in bench.ask(arm, arm)] == ["accepted", "done"]
    bench.ask(bench.order("disarm", "2"), arm)
    bench.now_s += 2
    bench.tick()
    assert "expiry" in bench.ask(arm)[0].reason
    assert bench.ran() == ["arm", "disarm"]
    assert bench.pulse.status.mode == "standby"


def test_a_command_that_is_late_or_for_another_session_never_runs(bench):
    orders = [bench.order("arm", expires_s=expires_s) for expires_s in (99.99, 1e6, math.nan, math.inf)]
    answers = bench.ask(*orders, bench.order("arm", session="yesterday"))
    assert [answer.status for answer in answers] == ["rejected"] * 5
    assert bench.ran() == []


def test_the_rate_limit_refuses_a_flood_but_never_safe(bench):
    notes = [bench.order("note", f"n{number}", arguments={"text": "x"}) for number in range(300)]
    answers = bench.ask(*notes, bench.order("safe"))
    assert sum("too many" in answer.reason for answer in answers) == 300 - COMMAND_BURST
    assert (answers[-1].id, answers[-1].status, bench.pulse.status.mode) == ("1", "done", "safe")
    bench.now_s += 1
    assert bench.ask(bench.order("clear", "2"))[-1].status == "done"


def test_malformed_requests_are_answered_and_do_no_harm(bench):
    nested = [[[[[[[[[[[[1]]]]]]]]]]]]
    arguments = [{"text": math.nan}, {"text": b"bytes"}, {"text": nested}, {"k" * 5000: 1}, {"a": {1: 2}}]
    requests = [bench.order("note", arguments=each) for each in arguments]
    requests += [b"", b"\xc1", b"\x91" * 20_000, msgspec.msgpack.encode({"type": "ping", "events_from": -1})]
    answers = bench.ask(*requests)
    assert [(answer.status, answer.invalid) for answer in answers] == [("rejected", True)] * len(requests)
    assert bench.ran() == []


def test_a_message_past_the_size_limit_is_not_read(bench):
    big = bench.order("note", arguments={"text": "x" * sockets.MAX_MESSAGE_BYTES})
    with sockets.connect(zmq.DEALER, bench.endpoint) as other, other.get_monitor_socket() as monitor:
        other.send(msgspec.msgpack.encode(big))
        while int.from_bytes(monitor.recv_multipart()[0][:2], "little") != zmq.EVENT_DISCONNECTED:
            assert monitor.poll(30_000)
    assert bench.ask() == []
    assert bench.ran() == []


def test_no_message_can_name_code_to_load(bench, tmp_path):
    (tmp_path / "law.py").write_text(f"open({str(tmp_path / 'loaded')!r}, 'w')")
    (answer,) = bench.ask(bench.order("law", arguments={"law": f"{tmp_path}/law.py:Mine"}))
    assert answer.status == "rejected"
    assert not (tmp_path / "loaded").exists()


def test_only_a_watching_ground_keeps_the_silence_rule_from_acting(bench):
    bench.now_s += 60
    bench.ask(bench.order("arm"))
    for attended, mode in ((True, "armed"), (True, "armed"), (False, "armed"), (False, "safe")):
        bench.now_s += 2
        bench.socket.send(msgspec.msgpack.encode(Ping(attended=attended)))
        bench._next(time.monotonic() + 30)
        bench.tick(3)
        assert bench.server._status.mode == mode
    assert bench.ran() == ["arm", "note", "safe"]


def test_telemetry_that_nobody_takes_never_holds_up_the_loop(bench):
    bench.tick(1500)
    assert bench.ask(bench.order("arm"))[-1].status == "done"


def test_packing_keeps_every_channel_and_drops_the_working_space(bench):
    frame = bench.cycle.frame
    batch, packing = (
        Batch("flight", 0, frame.size, 2 * bytes(frame.memory[: frame.size]), []),
        Packing(frame.channels),
    )
    packed = packing.pack(batch)
    np.testing.assert_equal(unpack(packed, packing.channels), unpack(batch, frame.channels))
    assert packed.frame_bytes < frame.size
