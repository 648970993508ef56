"""The CURVE keys that every link off loopback needs: one for the flight loop, and one for all its peers."""

import os
import threading
import tomllib
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import zmq
from zmq.utils import z85

from airbearing.core.errors import InputError

FLIGHT, GROUND = "flight.key", "ground.key"
_FORMAT = 1
_ZAP_ADDRESS = "inproc://zeromq.zap.01"
_admitted: "WeakKeyDictionary[zmq.Context[zmq.Socket[bytes]], set[bytes]]" = WeakKeyDictionary()


class Key(NamedTuple):
    secret: bytes
    flight_public: bytes
    ground_public: bytes


def folder() -> Path:
    configuration = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(os.environ.get("AIRBEARING_KEYS") or Path(configuration, "airbearing", "keys"))


def present() -> bool:
    return any((folder() / name).is_file() for name in (FLIGHT, GROUND))


def make(place: Path) -> None:
    """Writes both key files, readable by their owner alone."""
    if existing := [name for name in (FLIGHT, GROUND) if (place / name).exists()]:
        raise InputError(f"{place / existing[0]} exists, and keys are never overwritten")
    place.mkdir(mode=0o700, parents=True, exist_ok=True)
    pairs = {name: [half.decode() for half in zmq.curve_keypair()] for name in (FLIGHT, GROUND)}
    for name, (_, secret) in pairs.items():
        with open(place / name, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(
                f"# Whoever holds this file can move the platform.\nformat = {_FORMAT}\nsecret = '{secret}'\n"
                f"flight_public = '{pairs[FLIGHT][0]}'\nground_public = '{pairs[GROUND][0]}'\n"
            )


def listen_with(socket: "zmq.Socket[bytes]", address: str) -> None:
    """Makes the socket encrypt, and turn away whoever holds neither key."""
    key = read(address, FLIGHT)
    if socket.context not in _admitted:
        _admitted[socket.context] = set()
        # Not made by `context.socket`, so that the context leaves its closing to the thread that uses it.
        door: zmq.Socket[bytes] = zmq.Socket(socket.context, zmq.REP)
        door.bind(_ZAP_ADDRESS)
        threading.Thread(target=_keep_door, args=(door, _admitted[socket.context]), daemon=True).start()
    _admitted[socket.context] |= {z85.decode(key.flight_public), z85.decode(key.ground_public)}
    socket.curve_secretkey, socket.curve_server = key.secret, True


def connect_with(socket: "zmq.Socket[bytes]", address: str) -> None:
    on_board = (folder() / FLIGHT).is_file() and not (folder() / GROUND).is_file()
    key = read(address, FLIGHT if on_board else GROUND)
    socket.curve_secretkey, socket.curve_publickey = key.secret, zmq.curve_public(key.secret)
    socket.curve_serverkey = key.flight_public


def read(address: str, name: str) -> Key:
    path = folder() / name
    if not path.is_file():
        raise InputError(
            f"{address} is not on loopback, so it needs keys, and there is no {path}; "
            "make them with `airbearing keys` on the flight computer"
        )
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        key = Key(*(table[field].encode() for field in Key._fields))
        if table["format"] != _FORMAT or any(len(z85.decode(half)) != 32 for half in key):
            raise ValueError(key)
    except (ValueError, KeyError, AttributeError):
        raise InputError(f"{path}: is not a key file of `airbearing keys`, or is damaged") from None
    return key


def _keep_door(door: "zmq.Socket[bytes]", admitted: set[bytes]) -> None:
    """Answers ZeroMQ's question about each new peer (ZAP, RFC 27), until the context ends."""
    with door:
        try:
            while True:
                version, request, *_, mechanism, key = door.recv_multipart()
                code = b"200" if mechanism == b"CURVE" and key in admitted else b"400"
                door.send_multipart([version, request, code, b"", b"", b""])
        except zmq.ContextTerminated:
            return
