import time
from contextlib import ExitStack

import msgspec
import zmq

from drivers.sockets import free_endpoint
from drivers.zmq_link import ZmqLink
from tests.support import cycle_of, rig_document


def test_a_second_program_cannot_serve_a_device_until_the_first_has_been_missed():
    bus, address = cycle_of(rig_document(), {}).bus, free_endpoint()
    wheel = bus.readings["wheel"][0]
    with ExitStack() as stack:
        link = ZmqLink(bus, address, bus.rig.all_devices)
        stack.callback(link.close)
        first, second = (stack.enter_context(zmq.Context.instance().socket(zmq.DEALER)) for _ in range(2))
        for bridge in (first, second):
            bridge.linger = 0
            bridge.connect(address)

        def speed_after(bridge, speed_rad_s, t_s):
            complaints, deadline_s = int(bus.link["bad_messages"]), time.monotonic() + 60
            bridge.send(msgspec.msgpack.encode({"readings": {"wheel0": {"speed_rad_s": speed_rad_s}}}))
            while wheel["speed_rad_s"] != speed_rad_s and bus.link["bad_messages"] == complaints:
                assert time.monotonic() < deadline_s
                link.read(round(t_s * 1e9))
            return wheel["speed_rad_s"]

        assert speed_after(first, 1, t_s=0) == 1
        assert speed_after(second, 2, t_s=0.9) == 1
        assert speed_after(second, 3, t_s=1.1) == 3
        assert speed_after(first, 4, t_s=1.2) == 3
