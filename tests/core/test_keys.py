import pytest
import zmq

from airbearing.core import keys, sockets
from airbearing.core.errors import InputError


@pytest.fixture
def place(tmp_path, monkeypatch):
    monkeypatch.setenv("AIRBEARING_KEYS", str(tmp_path / "keys"))
    return tmp_path / "keys"


def test_without_keys_nothing_opens_off_loopback(place, cli):
    endpoint = sockets.free_endpoint().replace("127.0.0.1", "0.0.0.0")
    for open_socket in (sockets.bind, sockets.connect):
        with pytest.raises(InputError, match="airbearing keys"):
            open_socket(zmq.DEALER, endpoint)
    assert "needs keys" in cli("fly", "slew", "--endpoint", endpoint, status=2).stderr
    assert not list(place.parent.iterdir())


def test_keys_are_private_and_never_overwritten(place, cli):
    cli("keys")
    before = {path.name: path.read_text() for path in place.iterdir()}
    assert {path.stat().st_mode & 0o777 for path in place.iterdir()} == {0o600}
    cli("keys", status=2)
    assert before == {path.name: path.read_text() for path in place.iterdir()}
    assert keys.read("", keys.FLIGHT).secret.decode() not in before[keys.GROUND]


def test_a_damaged_key_is_named(place):
    keys.make(place)
    (place / keys.FLIGHT).write_text((place / keys.FLIGHT).read_text().replace("secret = '", "secret = 'x"))
    with pytest.raises(InputError, match=r"flight\.key: is not a key file"):
        sockets.bind(zmq.ROUTER, "tcp://0.0.0.0:0")


def test_only_the_holder_of_a_key_is_heard(place):
    keys.make(place)
    with sockets.bind(zmq.ROUTER, "tcp://0.0.0.0:0") as server:
        address = server.last_endpoint.decode().replace("0.0.0.0", "127.0.0.1")
        plain, stranger = (zmq.Context.instance().socket(zmq.DEALER) for _ in range(2))
        # The stranger even knows the flight loop's public key.
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        stranger.curve_serverkey = keys.read("", keys.GROUND).flight_public
        for other, refusal in ((plain, zmq.EVENT_DISCONNECTED), (stranger, zmq.EVENT_HANDSHAKE_FAILED_AUTH)):
            with other, other.get_monitor_socket(refusal) as monitor:
                other.linger = other.sndtimeo = 0
                other.connect(address)
                assert monitor.poll(30_000)
        with sockets.connect(zmq.DEALER, address, keyed=True) as holder:
            holder.send(b"arm")
            assert server.poll(30_000)
            assert server.recv_multipart()[-1] == b"arm"
