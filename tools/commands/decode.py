"""`airbearing decode`: a raw serial capture as JSON lines."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from importlib import import_module
from io import BufferedReader
from pathlib import Path
from typing import Annotated, cast

import msgspec
import typer

from airbearing.core.errors import InputError, suggestion
from airbearing.drivers.serial.wire import PROTOCOLS
from airbearing.drivers.serial.wire.framing import Frame, FrameParser


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The raw bytes; - reads standard input.")],
    driver: Annotated[str, typer.Option(metavar="NAME", help=f"The protocol: {', '.join(PROTOCOLS)}.")],
    json: Annotated[bool, typer.Option("--json", help="Leave out the count on standard error.")] = False,
) -> None:
    """Print one JSON line per valid packet, in the device's own units and axes; quaternions scalar last."""
    driver = driver.lower()
    if driver not in PROTOCOLS:
        raise InputError(f"there is no driver '{driver}'; {suggestion(driver, PROTOCOLS)}")
    wire = import_module(f"airbearing.drivers.serial.wire.{driver}")
    parser: FrameParser = wire.Parser()
    for frames in _frames(file, parser):
        lines = [{"offset": frame.offset} | wire.describe(frame.data) for frame in frames]
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(lines))
        sys.stdout.flush()
    if not json:
        stray = parser.received_bytes - parser.framed_bytes
        hint = "; is it another protocol, or another baud rate?" if stray and not parser.frames else ""
        print(
            f"{parser.frames} packets; {stray} of {parser.received_bytes} bytes in none{hint}",
            file=sys.stderr,
        )


def _frames(file: Path, parser: FrameParser) -> Iterator[list[Frame]]:
    try:
        source = nullcontext(cast(BufferedReader, sys.stdin.buffer)) if str(file) == "-" else file.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    with source as stream:
        while data := stream.read1(1 << 16):
            yield parser.feed(data)
    yield parser.feed(b"", wait=False)
