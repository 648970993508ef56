"""`airbearing send`. It parses its own options: loading typer would double the time that `safe` takes."""

import json
import math
import time
from argparse import ArgumentParser, Namespace
from typing import Any

from airbearing.core.errors import InputError, RunError
from airbearing.core.overrides import override, parse_assignment
from airbearing.core.sockets import DEFAULT_ENDPOINT
from airbearing.ground.line import raise_unless_good
from airbearing.ground.once import send_once

_FIND_S = 5.0


def main(words: list[str]) -> None:
    try:
        _send(_options(words))
    except KeyboardInterrupt:
        raise RunError("stopped waiting; a command that was sent goes on, and `send safe` ends it") from None


def _send(options: Namespace) -> None:
    name, timeout_s = options.name.lower(), options.timeout
    if not timeout_s > 0:
        raise InputError(f"--timeout must be above 0, not {timeout_s:g}")
    give_up_s, last = time.monotonic() + timeout_s, None
    arguments = _arguments(name, options.assignments)
    for answer in send_once(
        options.endpoint, name, arguments, _FIND_S if timeout_s == math.inf else timeout_s
    ):
        last = answer or last
        if last is not None and (last.status != "accepted" or options.no_wait):
            break
        if time.monotonic() > give_up_s:
            raise RunError(f"{name} is not done after {timeout_s:g} s; it has not been stopped")
    assert last is not None
    if options.json:
        print(json.dumps({"name": name, "status": last.status, "reason": last.reason, "t_s": last.t_s}))
    raise_unless_good(name, last)
    if not options.json:
        print(f"{name} {last.status} at {last.t_s:.2f} s")


def _options(words: list[str]) -> Namespace:
    parser = ArgumentParser(
        prog="airbearing send",
        description="Send one command to a flight loop, and wait for its outcome.",
        epilog="Exits 0 if it is done; 1 if it is refused, fails or gets no answer; 2 for bad input.",
    )
    add = parser.add_argument
    add("name", metavar="NAME", help="Such as arm, slew, gains, note or safe.")
    add("assignments", metavar="KEY=VALUE", nargs="*", default=[], help="Its arguments, as TOML values.")
    add("--no-wait", action="store_true", help="Return once it is accepted.")
    add("--timeout", type=float, default=math.inf, metavar="S", help="Stop waiting after so many seconds.")
    add("--endpoint", default=DEFAULT_ENDPOINT, metavar="tcp://HOST:PORT", help="The flight loop's address.")
    add("--json", action="store_true", help="Print the result alone, as JSON.")
    return parser.parse_intermixed_args(words)


def _arguments(name: str, assignments: list[str]) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for assignment in assignments:
        key, value = parse_assignment(assignment)
        if key == "text" and (not isinstance(value, str) or "#" in assignment):
            value = assignment.partition("=")[2]
        if name == "gains" and key.partition(".")[0] != "gains":
            key = f"gains.{key}"
        arguments = override(arguments, key, value)
    return arguments
