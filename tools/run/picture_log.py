"""Hands the cameras' pictures to the recorder."""

from collections.abc import Callable, Mapping

from airbearing.core.log.recorder import Sender
from airbearing.drivers.bus import Link, LinkWrapper


class PictureLog(LinkWrapper):
    """It looks after each tick's commands have gone, since only the flight loop knows the time in lockstep.

    `sender` is its own, so that a picture never takes the place of telemetry in a queue.
    """

    def __init__(self, link: Link, cameras: Mapping[str, Callable[[], bytes | None]], sender: Sender) -> None:
        super().__init__(link)
        self._cameras, self._sender = cameras, sender

    def write(self, t_ns: int) -> None:
        super().write(t_ns)
        for name, take in self._cameras.items():
            if jpeg := take():
                self._sender.send_picture(t_ns / 1e9, name, jpeg)

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._sender.close()
