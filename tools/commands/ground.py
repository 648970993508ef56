"""`airbearing ground`."""

import signal
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from typer import Argument

from tools.commands._options import Endpoint
from tools.commands._station import Browser, Port, announce, until_interrupted


def command(
    run: Annotated[
        Path | None, Argument(metavar="[RUN]", help="A run's folder or log to play, in place of a live run.")
    ] = None,
    port: Port = None,
    endpoint: Endpoint = None,
    browser: Browser = True,
) -> None:
    """Open the web station on whichever flight loop is at the endpoint, or on a log, until Ctrl-C."""
    from drivers.sockets import DEFAULT_ENDPOINT
    from flight.telemetry.log import Log
    from ground.feed import Feed
    from ground.playback import Playback
    from ground.station.server import listen, serving

    with until_interrupted(), ExitStack() as stack:
        listener = stack.enter_context(listen(port))
        source = (
            Playback(Log(run))
            if run
            else stack.enter_context(closing(Feed(endpoint or DEFAULT_ENDPOINT, False)))
        )
        announce(stack.enter_context(serving(source, listener)), browser)
        while True:
            signal.pause()
