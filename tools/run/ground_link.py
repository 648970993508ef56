"""Joins a run that has an endpoint to the ground."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from airbearing.core.channels import Batch
from airbearing.core.commands import schema_of
from airbearing.core.log.reader import Header
from airbearing.core.protocol import Description, Status
from airbearing.core.system import private_address
from airbearing.core.tables import dump
from airbearing.core.text import storable
from airbearing.flight.law import Law
from airbearing.flight.telemetry.fan_out import FanOut, Packing, Publisher
from airbearing.flight.telemetry.server import Server, Silence
from airbearing.tools.run.assembly import Assembly, Send
from airbearing.tools.run.processes import Child, shared
from airbearing.tools.run.sections.ground import Ground


class GroundLink:
    """Made in the launcher, before any process is started."""

    def __init__(self, assembly: Assembly, header: Header, folder: Path) -> None:
        self._assembly, self._endpoint = assembly, str(assembly.plan.endpoint)
        self._address, self._session, self._port = private_address(), secrets.token_hex(8), shared("i")
        cycle = assembly.cycle
        self._packings = {source: Packing(channels) for source, channels in assembly.sources.items()}
        self._description = Description(
            replace(header, channels=[c for packing in self._packings.values() for c in packing.channels]),
            storable(str(folder.absolute())),
            {source: [channel.name for channel in channels] for source, channels in assembly.sources.items()},
            [
                kind.declaration()
                for kind in cycle.commander.handlers
                if assembly.simulator is not None or kind.NAME != "inject"
            ],
            {name: _gains_schema(law) for name, law in cycle.catalogue.laws.built.items()},
            list(cycle.catalogue.actuators.built),
        )

    def fan_out(self, child: Child) -> None:
        """The work of the fan-out's process."""
        fan_out = FanOut(self._address, self._endpoint, self._session, self._packings)
        self._port.value = fan_out.port
        fan_out.serve(self._assembly.pictures, child.keep_going)

    @contextmanager
    def also_to_ground(self, to_recorder: Send) -> Iterator[Send]:
        """In any process: a `send` that reaches the ground too."""
        publisher = self._publisher()

        def send(batch: Batch) -> bool:
            # The server publishes the flight loop's own frames: every tick, whatever the log's rate.
            if batch.source != self._assembly.cycle.frame.source:
                publisher.send(batch)
            return to_recorder(batch)

        try:
            yield send
        finally:
            publisher.close()

    @contextmanager
    def server(self, lost_frames: Callable[[], int]) -> Iterator[Server]:
        """In the flight loop's process. `lost_frames` counts what the recorder has missed."""
        cycle, publisher = self._assembly.cycle, self._publisher()
        law = cycle.context.active.law
        status = Status(actuators=str(cycle.catalogue.control.actuators), law=law.name, gains=dump(law.gains))
        ground = self._assembly.plan.scenario.sections.get("ground", Ground())
        silence = (
            Silence(ground.when_silent, ground.silence_s) if ground.when_silent != "continue" else Silence()
        )
        server = Server(cycle, self._endpoint, publisher, self._description, status, silence)
        server.lost_frames = lost_frames
        try:
            yield server
        finally:
            server.close()
            publisher.close()

    def _publisher(self) -> Publisher:
        return Publisher(self._address, self._session, lambda: int(self._port.value))


def _gains_schema(law: Law) -> dict[str, Any]:
    try:
        return schema_of(law.Gains)
    except TypeError:
        # A user's gain of a type that JSON schema cannot describe still gets a plain field.
        return {"properties": {name: {} for name in law.Gains.__struct_fields__}}
