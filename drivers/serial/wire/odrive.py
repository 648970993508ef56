"""ODrive's ASCII protocol: lines with an optional decimal XOR checksum."""

import math
import re
from functools import reduce
from operator import xor

from airbearing.drivers.serial.wire.framing import Fields, Frame, FrameParser

LONGEST_LINE = 255
IDLE, CLOSED_LOOP = 1, 8
TORQUE_CONTROL, SPEED_CONTROL = 1, 2
DIRECT_INPUT = 1
# By the firmware's minor version: the property that says why an axis stopped, and the watchdog's bit in it.
STOP_REASON = {5: ("error", 0x800), 6: ("disarm_reason", 0x1000000)}

_LINE = re.compile(rb"([ -)+-:<-~]+)(?:\*(\d{1,3}) *)?(?:;[ -~]*)?\r?\n")


class Parser(FrameParser):
    """A line starts only where the last one ended: the tail of a damaged one would often pass as whole."""

    def __init__(self) -> None:
        super().__init__()
        self._overlong = False

    def _scan(self, wait: bool) -> list[Frame]:
        offset = self.received_bytes - len(self._held)
        *lines, self._held = self._held.split(b"\n")
        found = []
        for text in lines:
            line = text + b"\n"
            match = not self._overlong and len(text) <= LONGEST_LINE and _LINE.fullmatch(line)
            if match and (match[2] is None or int(match[2]) == checksum(match[1])):
                found.append(Frame(offset, line))
                self._count(offset, len(line))
            offset += len(line)
            self._overlong = False
        if len(self._held) > LONGEST_LINE:
            self._held, self._overlong = b"", True
        return found


def checksum(text: bytes) -> int:
    return reduce(xor, text, 0)


def encode(text: str, end: bytes = b"\n") -> bytes:
    return b"%s*%d%s" % (text.encode(), checksum(text.encode()), end)


def describe(frame: bytes) -> Fields:
    match = _LINE.fullmatch(frame)
    assert match, "the parser passes only whole lines"
    text = match[1].decode().strip()
    fields: Fields = {"type": "line", "text": text, "checked": match[2] is not None}
    try:
        numbers = [float(word) for word in text.split()]
    except ValueError:
        return fields
    return fields | {"numbers": numbers} if numbers and all(map(math.isfinite, numbers)) else fields
