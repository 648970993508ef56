"""What the commands that open the web station share."""

import os
import sys
import threading
import webbrowser
from typing import Annotated

from typer import Option

from tools.terminal import say

Port = Annotated[
    int | None,
    Option(min=0, max=65535, help="The web station's, on loopback. [default: 8710, or a free one]"),
]
Browser = Annotated[bool, Option(help="Open the station in a browser, if there is a terminal and a desktop.")]


def announce(address: str, browser: bool, error: bool = False) -> None:
    say(f"Web station: {address}", error)
    desktop = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if browser and desktop and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
