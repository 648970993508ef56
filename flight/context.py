"""What every component of the cycle is built from."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

from airbearing.core.channels import Frame
from airbearing.core.commands import CommandError
from airbearing.core.files import find_file
from airbearing.core.messages import MODE_NAMES, STATE, STATE_NOT_LOGGED, Mode
from airbearing.core.plugins import file_in
from airbearing.core.records import Layout, Record, cell
from airbearing.core.tables import NO_ROTATION, Key, Table, lowered, parse
from airbearing.drivers.bus import Bus
from airbearing.drivers.device import Device
from airbearing.drivers.rig import Rig
from airbearing.flight.safety.health import Health

if TYPE_CHECKING:
    from airbearing.flight.components import Allocation, Estimator, Guidance
    from airbearing.flight.law import Law

_T = TypeVar("_T", bound=Table)
_P = TypeVar("_P")


class UnsuitableError(Exception):
    """Raised while a component is built or paired, with the reason why it cannot work on this rig."""


class Active:
    """The components in charge. None is there while they are being built, and `guidance` only once armed."""

    estimator: "Estimator"
    guidance: "Guidance"
    law: "Law"
    allocation: "Allocation"


class Context:
    def __init__(self, rig: Rig, control: Mapping[str, object], key: Key, folder: Path) -> None:
        self.rig, self.key = rig, key
        self.period_s = rig.period_ns / 1e9
        self.frame = Frame("flight")
        self.bus = Bus(rig, self.frame)
        """Components write `bus.commands`. For input they take `readings`, which have been screened."""
        self.health = Health(self.bus)
        self.readings, self.watches = self.health.readings, self.health.watches
        self.state = self.frame.record("/state", STATE, hide=STATE_NOT_LOGGED, labels={"mode": MODE_NAMES})
        for name in ("quat", "reference_quat", "goal_quat", "error_quat"):
            self.state[name] = NO_ROTATION
        self.state["inertia_kg_m2"] = rig.inertia_less_wheels_kg_m2
        self.mode = cell(self.state, "mode")
        self.raised: list[tuple[str, str, Device | None]] = []
        self.files: dict[str, Path] = {}
        """The user's files that the cycle depends on, by the names that the scenario gives them."""
        self.source_of: Callable[[str], bytes | None] = lambda name: None
        """The present text of one of `files`, or None if it is unchanged. Whoever runs the cycle sets it."""
        self.scripted = False
        """Whether the command that is being carried out is the script's, or else an operator's."""
        self.active = Active()
        self.valves_due: Callable[[], bool] = lambda: False
        """Whether a valve period begins in this tick. The thrusters set it."""
        self._own_values: dict[str, Record] = {}
        self._components: dict[object, object] = {}
        self._tables, self._folder = lowered(control, key), folder

    def settings(self, name: str, kind: type[_T]) -> _T:
        """The scenario's table `[control.<name>]`."""
        return parse(kind, self._tables.get(name, {}), self.key / name)

    def has_settings(self, name: str) -> bool:
        return name in self._tables

    def fault(self, name: str, detail: str, device: Device | None = None) -> None:
        """Raises a fault of the table. It is acted on before this tick's commands leave."""
        self.raised.append((name, detail, device))

    def require_armed(self) -> None:
        if self.mode[0] != Mode.ARMED:
            raise CommandError("the platform is not armed")

    def file(self, name: str) -> Path:
        """A file that the scenario names. A run keeps a copy, for replay."""
        return self.files.setdefault(name, find_file(self._folder, name))

    def reference(self, text: str) -> str:
        """`file.py:Name` with the file resolved through `file`; any other text as it is."""
        name = file_in(text)
        return text if name is None else f"{self.file(name).absolute()}{text.removeprefix(name)}"

    def own_values(self, channel: str, kind: Layout) -> Record:
        """A part's telemetry, or None if it has none. A law that is loaded again gets the same record."""
        if channel not in self._own_values:
            self._own_values[channel] = self.frame.record(channel, kind, sparse=True) if kind.names else None
        return self._own_values[channel]

    def component(self, kind: Callable[["Context"], _P]) -> _P:
        """The one instance of a component, built on first use, so that components can rest on each other."""
        if kind not in self._components:
            self._components[kind] = kind(self)
        return cast(_P, self._components[kind])

    def built(self, base: type[_P]) -> list[_P]:
        """The components of this kind that have been built, in charge or not."""
        return [component for component in self._components.values() if isinstance(component, base)]
