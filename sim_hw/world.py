"""What the models of a simulation share, and what a model is."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

from airbearing.core import plugins
from airbearing.core.channels import Frame
from airbearing.core.commands import Command
from airbearing.core.records import Field, Records, layout, records_from
from airbearing.core.tables import Key, Table, lowered, parse
from airbearing.drivers.bus import NEVER_NS, Bus
from airbearing.drivers.device import Device
from airbearing.drivers.devices.wheel import Wheel
from airbearing.drivers.rig import Rig
from airbearing.sim_hw.history import SAMPLING
from airbearing.sim_hw.noise import Noise
from airbearing.sim_hw.plant import Plant
from airbearing.sim_hw.truth import Truth, true_rig

MODELS = "airbearing.sim_hw.models"


class Model:
    """Stands in for a kind of device, or for something else in the lab. Each is a module in `sim_hw.models`.

    It is built if the rig has devices of its module's name, or the scenario has a table `[truth.<name>]`.
    """

    class Settings(Table):
        """The keys of `[truth.<name>]`."""

    COMMANDS: ClassVar[tuple[type[Command], ...]] = ()
    """Commands to the simulation, which the flight loop passes on."""
    FAULTS: ClassVar[tuple[str, ...]] = ()
    """Faults that `misbehave` can act out, beyond those of any device."""

    def __init__(self, world: "World", settings: Table) -> None:
        """Adds the model's parts to the plant and its calls to `world.before_step` and `after_step`."""

    def obey(self, command: Command) -> None:
        """Carries out one of `COMMANDS`."""

    def misbehave(self, fault: str, index: int) -> None:
        """Called before each step while a device has one of `FAULTS`; as a rule it changes the command."""


_M = TypeVar("_M", bound=Model)


class World:
    def __init__(self, described: Rig, table: dict[str, object], key: Key, seed: int) -> None:
        self.key, self.seed = key, seed
        self.settings = parse(Truth, table, key, also=plugins.names_in(MODELS))
        self.described = described
        self.rig = true_rig(described, self.settings, key)
        self.bus = Bus(self.rig)
        self.plant = Plant(self.rig)
        self.frame = Frame("sim")
        """Truth telemetry. A model's channel is named `/truth/<name>`."""
        self.truth = self.frame.record("/truth", _truth_layout(len(self.rig.of(Wheel))))
        self.before_step: list[Callable[[], object]] = []
        """From commands to the plant."""
        self.after_step: list[Callable[[], object]] = []
        """From the plant to readings; also called at the start."""
        self.before_log: list[Callable[[], object]] = []
        """Fill in truth telemetry; called only when it is logged."""
        self.after_build: list[Callable[[], object]] = []
        """Called once, when every model has been built."""
        self.noises: list[Noise] = []
        self.models: dict[str, Model] = {}
        self._tables = lowered(table, key)
        for name in plugins.names_in(MODELS):
            if name in self.rig.devices or name in self._tables:
                self.model(plugins.built_in(MODELS, name, Model))
        for finish in self.after_build:
            finish()

    def model(self, kind: type[_M]) -> _M:
        """Builds a model if it is not built yet, so that one model can rest on another and run after it."""
        name = kind.__module__.rpartition(".")[2]
        if name not in self.models:
            self.models[name] = kind(self, parse(kind.Settings, self._tables.get(name, {}), self.key / name))
        return self.models[name]  # type: ignore[return-value]

    def noise(self, name: str, draws_a_tick: int) -> Noise:
        self.noises.append(Noise(self.seed, name, draws_a_tick))
        return self.noises[-1]

    def sensors(self, devices: Sequence[Device], **fields: Field) -> Records:
        """A record per device for `history.due`, with further fields filled from the keys of their names."""
        records = records_from(layout(**SAMPLING, **fields), devices)
        records["period_ns"] = [round(1e9 / (device.rate_hz or self.rig.rate_hz)) for device in devices]
        records["delay_ns"] = [device.delay_ns for device in devices]
        records["unstated_ns"] = [self.unstated_delay_ns(device) for device in devices]
        records["taken_ns"] = NEVER_NS
        return records

    def unstated_delay_ns(self, device: Device) -> int:
        """How much older its readings are than they say. Like a real one's, they are dated by the rig."""
        return device.delay_ns - self.described.devices[device.KIND][self.rig.index_of(device)].delay_ns


def _truth_layout(wheels: int) -> Any:
    return layout(
        quat=4,
        rate_rad_s=3,
        wheel_speed_rad_s=wheels,
        cg_offset_m=3,
        momentum_lab_nms=3,
        on_stop=bool,
        # Set by the model of a target that guidance follows; else NaN.
        target_error_rad=float,
        target_rate_error_rad_s=float,
        match_error_rad=float,
        match_rate_error_rad_s=float,
    )
