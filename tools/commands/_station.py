"""What the commands that show a run share."""

import contextlib
import os
import signal
import sys
import threading
import webbrowser
from typing import Annotated

from typer import Option

from airbearing.tools.terminal import say

Port = Annotated[
    int | None,
    Option(min=0, max=65535, help="The web station's, on loopback. [default: 8710, or a free one]"),
]
Browser = Annotated[bool, Option(help="Open the station in a browser, if there is a terminal and a desktop.")]


def until_interrupted() -> contextlib.suppress:
    """Ctrl-C or a plain `kill` then ends the block quietly, even in a shell's background job."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    return contextlib.suppress(KeyboardInterrupt)


def announce(address: str, browser: bool, error: bool = False) -> None:
    say(f"Web station: {address}", error)
    desktop = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if browser and desktop and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
