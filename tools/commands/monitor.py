"""`airbearing monitor`."""

import threading
from contextlib import closing

from airbearing.tools.commands._options import Endpoint
from airbearing.tools.commands._station import until_interrupted


def command(endpoint: Endpoint = None) -> None:
    """Watch whichever flight loop is at the endpoint, until Ctrl-C."""
    from rich.console import Console

    from airbearing.core.sockets import DEFAULT_ENDPOINT
    from airbearing.ground import monitor
    from airbearing.ground.feed import Feed

    feed = Feed(endpoint or DEFAULT_ENDPOINT, attended=True, history_bytes=monitor.HISTORY_BYTES)
    with closing(feed), until_interrupted():
        monitor.show(feed, Console(), threading.Event())
