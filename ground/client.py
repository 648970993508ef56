"""The Python client: commands a flight loop, and reads its telemetry as numpy arrays."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from airbearing.core.channels import Columns, Event, full_name
from airbearing.core.errors import InputError, RunError, suggestion
from airbearing.core.sockets import DEFAULT_ENDPOINT
from airbearing.ground.feed import Feed, Session, Ticket
from airbearing.ground.line import raise_unless_good
from airbearing.ground.once import STARTING_S
from airbearing.ground.tuned import save_tuned

_POLL_S = 0.005


class Client:
    """A connection to one start of a flight loop. Close it, or use it in a `with` block."""

    def __init__(self, endpoint: str = DEFAULT_ENDPOINT, timeout_s: float = 10.0) -> None:
        """Waits so long for the flight loop's first telemetry, and else raises RunError."""
        self._feed = feed = Feed(endpoint, attended=True)
        _until(lambda: feed.session is not None, timeout_s)
        if feed.session is None:
            feed.close()
            raise RunError(feed.why_silent())
        self._session = feed.session

    def send(self, name: str, /, **arguments: Any) -> None:
        """Runs a command to its end. A wrong name or argument raises InputError; all else, RunError."""
        self.start(name, **arguments).wait()

    def start(self, name: str, /, **arguments: Any) -> "Pending":
        """Like `send`, but returns once the command is accepted."""
        if name == "arm":
            _until(lambda: self.t_s >= STARTING_S, STARTING_S)
        ticket = self._feed.command(self._session.id, name, arguments)
        _until(lambda: ticket.answer is not None, math.inf)
        return Pending(self._session, ticket)

    def wait_for(self, condition: Callable[[], Any], timeout_s: float = 60.0) -> None:
        """Until `condition()` is true. Raises TimeoutError, or RunError if the run ends first."""

        def met() -> bool:
            if condition():
                return True
            if self._session.status().ended:
                raise RunError("the run has ended")
            if self._feed.silent or self._feed.session is not self._session:
                raise RunError("the flight loop has gone")
            return False

        if not _until(met, timeout_s):
            raise TimeoutError(f"the condition was not met within {timeout_s:g} s")

    def read(self, channel: str, last_s: float = math.inf) -> Columns:
        """`t_s` and the channel's fields since connecting, as far as they are kept, with time first."""
        name = full_name(channel)
        if name not in self._session.channels:
            raise InputError(f"there is no channel '{channel}'; {suggestion(name, self._session.channels)}")
        # The simulator's and the camera's channels come a moment after the flight loop's own.
        if not _until(lambda: self._session.at(name), 2.0):
            raise RunError(f"nothing has come on {name} yet")
        return self._session.window(name, self.t_s - last_s, math.inf)

    def latest(self, channel: str) -> dict[str, Any]:
        """The channel's newest sample."""
        return {name: column[-1] for name, column in self.read(channel, last_s=0).items()}

    def save_scenario(self, folder: Path | str) -> Path:
        """Writes this run's scenario with the present law and gains into a new folder; returns its path."""
        return save_tuned(self._session, self._session.status(), Path(folder))

    @property
    def t_s(self) -> float:
        """The time of the newest telemetry."""
        return self._session.span_s[1]

    @property
    def mode(self) -> str:
        return self._session.status().mode

    @property
    def faults(self) -> list[str]:
        """The names of the faults that wait for a `clear`."""
        return list(dict.fromkeys(fault.split()[0] for fault in self._session.status().faults))

    @property
    def alarms(self) -> dict[str, str]:
        """The alarms that stand, by name: what is wrong, and what to do about it."""
        return {name: f"{a.what}; {a.advice}" for name, a in self._session.status().alarms.items()}

    @property
    def gains(self) -> dict[str, Any]:
        return dict(self._session.status().gains)

    @property
    def channels(self) -> list[str]:
        return list(self._session.channels)

    @property
    def events(self) -> list[Event]:
        return list(self._session.events)

    def close(self) -> None:
        self._feed.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Pending:
    """A command that was accepted."""

    def __init__(self, session: Session, ticket: Ticket) -> None:
        self._session, self._ticket = session, ticket
        self._catch_up()

    def wait(self, timeout_s: float = math.inf) -> None:
        """Until it is done. Raises RunError if it fails, or TimeoutError, which does not stop it."""
        if not _until(self._ticket.settled.is_set, timeout_s):
            raise TimeoutError(f"{self._ticket.order.name} is not done after {timeout_s:g} s")
        self._catch_up()

    def _catch_up(self) -> None:
        """Waits for the telemetry of the answer's tick, so that what is read next shows its effect."""
        answer, session = self._ticket.answer, self._session
        assert answer is not None
        raise_unless_good(self._ticket.order.name, answer)
        _until(lambda: min(session.span_s[1], session.pulse.t_s) >= answer.t_s, 2.0)


def _until(condition: Callable[[], Any], timeout_s: float) -> bool:
    give_up_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > give_up_s:
            return False
        time.sleep(_POLL_S)
    return True
