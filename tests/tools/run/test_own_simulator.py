"""`fly --fast` against the manual's MuJoCo bridge, and a bridge's last message."""

import subprocess
import sys
import time

import msgpack
import numpy as np
import zmq
from scipy.spatial.transform import Rotation

from airbearing import Log
from airbearing.core.sockets import device_endpoint, free_endpoint
from airbearing.drivers.bus import Bus
from airbearing.tools.run.links import _BridgeLink
from tests.docs.pages import write_examples
from tests.support import angle_rad, rig_document, rig_of


def test_mujoco_flies_the_same_slew_twice_and_it_replays(cli, tmp_path):
    write_examples("simulators.md", tmp_path)
    for out in ("first", "second"):
        endpoint = free_endpoint()
        command = [sys.executable, "mujoco_bridge.py", device_endpoint(endpoint)]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as bridge:
            try:
                cli("fly", ".", "--fast", "--endpoint", endpoint, "--out", out)
                true_quat = [float(word) for word in bridge.communicate(timeout=30)[0].split()[2:]]
            finally:
                bridge.kill()
        goal = Rotation.from_euler("ZYX", [40, 0, 10], degrees=True).as_quat()
        assert np.degrees(angle_rad(true_quat, goal)) < 0.1
    first, second = (Log(tmp_path / out)["state"]["quat"] for out in ("first", "second"))
    assert np.array_equal(first, second) and "Identical" in cli("replay", "first").stdout


def test_a_rig_with_drivers_is_refused(cli):
    assert "--fast" in cli("fly", "serial-wheels", "--fast", status=2).stderr


def test_the_connection_outlasts_the_end_message(monkeypatch):
    """A socket with `immediate` loses what it has not read when the connection closes."""
    rig, address, heard = rig_of(rig_document()), free_endpoint(), []
    link = _BridgeLink(Bus(rig), address, rig.all_devices, lockstep=False)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.immediate, socket.linger, socket.rcvtimeo = True, 0, 10_000
        socket.connect(address)
        socket.send(msgpack.packb({"readings": {}}))
        assert link.ready(0.9)
        monkeypatch.setattr(time, "sleep", lambda _: heard.append(msgpack.unpackb(socket.recv())))
        link.close()
    assert heard[0]["end"]
