"""`airbearing ground`."""

import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from typer import Argument

from airbearing.tools.commands._options import Endpoint
from airbearing.tools.commands._station import Browser, Port, announce, until_interrupted


def command(
    run: Annotated[
        Path | None, Argument(metavar="[RUN]", help="A run's folder or log to play, in place of a live run.")
    ] = None,
    port: Port = None,
    endpoint: Endpoint = None,
    browser: Browser = True,
) -> None:
    """Open the web station on whichever flight loop is at the endpoint, or on a log, until Ctrl-C."""
    from airbearing.core.log.reader import Log
    from airbearing.core.sockets import DEFAULT_ENDPOINT
    from airbearing.ground.feed import Feed
    from airbearing.ground.playback import Playback
    from airbearing.ground.station.server import listen, serving

    with until_interrupted(), ExitStack() as stack:
        listener = stack.enter_context(listen(port))
        source = (
            Playback(Log(run))
            if run
            else stack.enter_context(closing(Feed(endpoint or DEFAULT_ENDPOINT, False)))
        )
        announce(stack.enter_context(serving(source, listener)), browser)
        while True:
            time.sleep(60)
