"""Opens every ZeroMQ socket of the product, so that the rules for addresses and sizes stand in one place."""

import ipaddress
import re
from typing import TypeAlias

import zmq

from drivers.errors import InputError

Socket: TypeAlias = zmq.Socket[bytes]

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5710"
MAX_MESSAGE_BYTES = 1 << 16


def split_endpoint(endpoint: str) -> tuple[str, int]:
    match = re.fullmatch(r"tcp://([\w.*-]+):(\d{1,5})", endpoint)
    if not match or int(match[2]) > 65535:
        raise InputError(f"'{endpoint}' is not an address of the form tcp://HOST:PORT")
    return "127.0.0.1" if match[1] == "localhost" else match[1], int(match[2])


def device_endpoint(endpoint: str) -> str:
    """Where the flight loop at `endpoint` takes ZeroMQ devices: the next port up."""
    host, port = split_endpoint(endpoint)
    return f"tcp://{host}:{port + 1}"


def bind(kind: int, address: str, max_message_bytes: int = MAX_MESSAGE_BYTES, queue: int = 1000) -> Socket:
    """Port 0 takes any free port; `socket.last_endpoint` then names it."""
    address = _checked(address)
    socket = _new(kind, max_message_bytes, queue)
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        socket.close()
        if error.errno == zmq.EADDRINUSE:
            raise InputError(f"{address} is taken, perhaps by another run; give another --endpoint") from None
        raise InputError(f"cannot listen on {address}: {error.strerror}") from None
    return socket


def connect(kind: int, address: str, max_message_bytes: int = MAX_MESSAGE_BYTES, queue: int = 1000) -> Socket:
    address = _checked(address)
    socket = _new(kind, max_message_bytes, queue)
    socket.connect(address)
    return socket


def _new(kind: int, max_message_bytes: int, queue: int) -> Socket:
    socket: Socket = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.maxmsgsize = max_message_bytes
    socket.hwm = queue
    socket.reconnect_ivl = 20
    return socket


def _checked(address: str) -> str:
    if address.startswith("ipc://"):
        return address
    host, port = split_endpoint(address)
    try:
        local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = False
    if not local:
        raise InputError(f"{address} is not on loopback, so it needs keys")
    return f"tcp://{host}:{port}"
