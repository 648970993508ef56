"""`airbearing monitor`."""

import threading
from contextlib import closing

from tools.commands._options import Endpoint
from tools.commands._station import until_interrupted


def command(endpoint: Endpoint = None) -> None:
    """Watch whichever flight loop is at the endpoint, until Ctrl-C."""
    from rich.console import Console

    from drivers.sockets import DEFAULT_ENDPOINT
    from ground import monitor
    from ground.feed import Feed

    feed = Feed(endpoint or DEFAULT_ENDPOINT, attended=True, history_bytes=monitor.HISTORY_BYTES)
    with closing(feed), until_interrupted():
        monitor.show(feed, Console(), threading.Event())
