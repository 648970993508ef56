"""Opens every ZeroMQ socket, so that the rules for addresses, sizes and keys stand in one place."""

import ipaddress
import random
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from socket import create_server, gethostbyname
from typing import TypeAlias

import zmq

from airbearing.core import keys
from airbearing.core.errors import InputError

Socket: TypeAlias = zmq.Socket[bytes]

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5710"
MAX_MESSAGE_BYTES = 1 << 16
MAX_TELEMETRY_BYTES = 16 << 20
_EVERY_INTERFACE = "0.0.0.0"
_LAUNCHED_S = time.monotonic()


def age_s() -> float:
    """The time since this program was launched, which its forked processes share."""
    return time.monotonic() - _LAUNCHED_S


def split_endpoint(endpoint: str) -> tuple[str, int]:
    match = re.fullmatch(r"tcp://([\w.*-]+):(\d{1,5})", endpoint, re.ASCII)
    if not match or int(match[2]) > 65535:
        raise InputError(f"'{endpoint}' is not an address of the form tcp://HOST:PORT")
    return {"localhost": "127.0.0.1", "*": _EVERY_INTERFACE}.get(match[1].lower(), match[1]), int(match[2])


def with_port(endpoint: str, port: int) -> str:
    return f"tcp://{split_endpoint(endpoint)[0]}:{port}"


def device_endpoint(endpoint: str) -> str:
    """Where the flight loop at `endpoint` takes ZeroMQ devices: the next port up."""
    return with_port(endpoint, split_endpoint(endpoint)[1] + 1)


def is_local(address: str) -> bool:
    if address.startswith("ipc://"):
        return True
    host = split_endpoint(address)[0]
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def bind(kind: int, address: str, max_message_bytes: int = MAX_MESSAGE_BYTES, queue: int = 1000) -> Socket:
    """Port 0 takes any free port; `socket.last_endpoint` then names it."""
    with _new(kind, max_message_bytes, queue, f"listen on {address}") as socket:
        if not is_local(address):
            keys.listen_with(socket, address)
        if address.startswith("tcp://"):
            host, port = split_endpoint(address)
            address = f"tcp://{gethostbyname(host)}:{port}"
        socket.bind(address)
    return socket


def check_free(endpoint: str) -> None:
    """Raises now what `bind` would raise later, after the wait for the compiler."""
    if not 0 < split_endpoint(endpoint)[1] < 65535:
        raise InputError(f"{endpoint}: the port must be from 1 to 65534")
    if not is_local(endpoint):
        keys.read(endpoint, keys.FLIGHT)
    try:
        create_server(split_endpoint(endpoint)).close()
    except OSError as error:
        raise _failure(f"listen on {endpoint}", error) from None


def free_endpoint() -> str:
    """An endpoint on loopback that is free just now, as is the device port after it.

    It is under the ports that the system hands out, or any new connection could take it before it is used.
    """
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000, 2)
        with suppress(OSError), create_server(("127.0.0.1", port)), create_server(("127.0.0.1", port + 1)):
            return f"tcp://127.0.0.1:{port}"


def connect(
    kind: int,
    address: str,
    max_message_bytes: int = MAX_MESSAGE_BYTES,
    queue: int = 1000,
    keyed: bool = False,
) -> Socket:
    """`keyed` uses the keys even on loopback, as a flight loop that listens on every interface asks."""
    with _new(kind, max_message_bytes, queue, f"connect to {address}") as socket:
        if keyed or not is_local(address):
            keys.connect_with(socket, address)
        if address.startswith("tcp://"):
            host, port = split_endpoint(address)
            host = "127.0.0.1" if host == _EVERY_INTERFACE else host
            # From its target's own address, a socket that retries may connect to itself and hold the port.
            source = "127.0.0.2:0;" if host == "127.0.0.1" and sys.platform == "linux" else ""
            address = f"tcp://{source}{host}:{port}"
        socket.connect(address)
    return socket


@contextmanager
def _new(kind: int, max_message_bytes: int, queue: int, purpose: str) -> Iterator[Socket]:
    """A socket that is closed again if setting it up fails."""
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.maxmsgsize = max_message_bytes
    socket.hwm = queue
    socket.reconnect_ivl = 20
    socket.backlog = 512
    try:
        yield socket
    except (zmq.ZMQError, OSError) as error:
        socket.close()
        raise _failure(purpose, error) from None
    except InputError:
        socket.close()
        raise


def _failure(purpose: str, error: zmq.ZMQError | OSError) -> InputError:
    taken = "the address is taken, perhaps by another run; give another --endpoint"
    return InputError(f"cannot {purpose}: {taken if error.errno == zmq.EADDRINUSE else error.strerror}")
