"""`airbearing send`."""

import json
import math
import time
from typing import Annotated, Any

from typer import Argument, Option

from tools.commands._options import AsJson, Endpoint

_FIND_S = 5.0


def command(
    name: Annotated[str, Argument(metavar="NAME", help="Such as arm, slew, gains, note or safe.")],
    assignments: Annotated[
        list[str] | None, Argument(metavar="[KEY=VALUE]...", help="Its arguments, as TOML values.")
    ] = None,
    wait: Annotated[bool, Option(help="Wait until it is done, not only accepted.")] = True,
    timeout: Annotated[float | None, Option(min=0, help="Stop waiting after so many seconds.")] = None,
    endpoint: Endpoint = None,
    as_json: AsJson = False,
) -> None:
    """Send one command to a flight loop, and wait for its outcome.

    Exits 0 if it is done, 1 if it is refused, fails or gets no answer, and 2 for a wrong name or argument.
    """
    from drivers.errors import RunError
    from drivers.sockets import DEFAULT_ENDPOINT
    from ground.line import raise_unless_good
    from ground.once import send_once
    from tools.terminal import say

    name, give_up_s = name.lower(), time.monotonic() + (math.inf if timeout is None else timeout)
    arguments, last = _arguments(name, assignments or []), None
    for answer in send_once(endpoint or DEFAULT_ENDPOINT, name, arguments, timeout or _FIND_S):
        last = answer or last
        if last is not None and (last.status != "accepted" or not wait):
            break
        if time.monotonic() > give_up_s:
            raise RunError(f"{name} is not done after {timeout:g} s; it has not been stopped")
    assert last is not None
    if as_json:
        print(json.dumps({"name": name, "status": last.status, "reason": last.reason, "t_s": last.t_s}))
    raise_unless_good(name, last)
    if not as_json:
        say(f"{name} {last.status} at {last.t_s:.2f} s", error=False)


def _arguments(name: str, assignments: list[str]) -> dict[str, Any]:
    from drivers.overrides import override, parse_assignment

    arguments: dict[str, Any] = {}
    for assignment in assignments:
        key, value = parse_assignment(assignment)
        if key == "text" and (not isinstance(value, str) or "#" in assignment):
            value = assignment.partition("=")[2]
        if name == "gains" and key.partition(".")[0] != "gains":
            key = f"gains.{key}"
        arguments = override(arguments, key, value)
    return arguments
