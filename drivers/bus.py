"""The bus: the newest reading and the command of every device in a rig, and the link that carries them."""

from airbearing.core.channels import Frame
from airbearing.core.records import Record, Records, layout
from airbearing.drivers.rig import Rig

NEVER_NS = -(1 << 52)
"""The time of a reading that has not come yet."""

LINK_STATUS = layout(lost=bool, bad_messages=int)


class Bus:
    """Readings and commands are arrays of records, by kind, and each lot is contiguous within `frame`."""

    def __init__(self, rig: Rig, frame: Frame | None = None) -> None:
        self.rig = rig
        self.frame = frame = frame or Frame("bus")
        self.readings: dict[str, Records] = {}
        self.commands: dict[str, Records] = {}
        names = {kind: [device.name for device in devices] for kind, devices in rig.devices.items()}
        start = frame.size
        for kind, (first, *_) in rig.devices.items():
            self.readings[kind] = frame.records(f"/{kind}", first.READING, names[kind], sparse=True)
            self.readings[kind]["t_ns"] = NEVER_NS
        middle = frame.size
        for kind, (first, *_) in rig.devices.items():
            if first.COMMAND is not None:
                self.commands[kind] = frame.records(f"/{kind}_command", first.COMMAND, names[kind])
        self.reading_bytes = frame.memory[start:middle]
        self.command_bytes = frame.memory[middle : frame.size]
        self.link: Record = frame.record("/link", LINK_STATUS, sparse=True)
        self._safe = bytes(len(self.command_bytes))

    def make_safe(self) -> None:
        self.command_bytes[:] = self._safe


class Link:
    """Moves a bus's readings and commands to and from devices. In real time no call may wait."""

    def ready(self, timeout_s: float) -> bool:
        """Before the first tick: waits a while for the devices, and says whether they are there."""
        return True

    def read(self, t_ns: int) -> None:
        """Puts the newest readings on the bus."""

    def write(self, t_ns: int) -> None:
        """Sends the bus's commands."""

    def forward(self, name: str, arguments: dict[str, object]) -> None:
        """Passes on an operator's command that is meant for the devices themselves."""

    def chores(self) -> None:
        """Called between ticks, about every 30 ms."""

    def close(self) -> None:
        """Called after a last `write` of safe commands."""


class LinkWrapper(Link):
    """Passes every call on to another link. A subclass adds to some of them."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def ready(self, timeout_s: float) -> bool:
        return self._link.ready(timeout_s)

    def read(self, t_ns: int) -> None:
        self._link.read(t_ns)

    def write(self, t_ns: int) -> None:
        self._link.write(t_ns)

    def forward(self, name: str, arguments: dict[str, object]) -> None:
        self._link.forward(name, arguments)

    def chores(self) -> None:
        self._link.chores()

    def close(self) -> None:
        self._link.close()
