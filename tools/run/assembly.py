"""Everything that a run is made of, checked and compiled, but not yet started."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from airbearing.core import plugins
from airbearing.core.channels import Batch, Channel, Frame
from airbearing.core.commands import Command
from airbearing.core.messages import TIMING
from airbearing.drivers.bus import Link
from airbearing.drivers.serial.lines import is_simulated
from airbearing.flight.cycle import Cycle, Orders
from airbearing.sim_hw.beliefs import refuse_other_drives
from airbearing.sim_hw.injection import Inject
from airbearing.sim_hw.simulator import Simulator
from airbearing.sim_hw.world import MODELS, Model
from airbearing.tools.run.judge import Judge
from airbearing.tools.run.processes import Child
from airbearing.tools.run.scenario import Scenario

_EXTENSIONS = "airbearing.tools.run.extensions"
LinkName = Literal["zmq", "direct", "serial", "devices"]
Send = Callable[[Batch], bool]


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    link: LinkName = "direct"
    """`devices` is whatever the rig names, and in real time no script arms them."""
    paced: bool = False
    endpoint: str | None = None
    operated: bool = False
    """Whether commands may come even with no endpoint."""

    @property
    def on_hardware(self) -> bool:
        """In lockstep the devices are a lab's own simulator."""
        return self.link == "devices" and self.paced


class Extension:
    """Built if the rig has devices of its module's name, after the cycle and the simulator."""

    def __init__(self, assembly: "Assembly") -> None:
        self.assembly = assembly
        self.frames: list[Frame] = []
        """Further sources of telemetry. Each is sent through a Tap by one of the processes."""
        self.pictures: dict[str, Callable[[], bytes | None]] = {}
        """For operator and log, by name. Each gives a new JPEG or None, at once and in any process."""

    def wrap(self, link: Link, send: Send) -> Link:
        """Called in the flight loop's process. `send` takes batches to the recorder."""
        return link

    def processes(self) -> dict[str, Callable[[Child, Send], None]]:
        """Processes to run beside the flight loop, by name. A run in memory starts none."""
        return {}


def orders_of(scenario: Scenario, **more: Any) -> Orders:
    kinds = plugins.names_in(MODELS)
    used = [name for name in kinds if name in scenario.rig.devices or name in map(str.lower, scenario.truth)]
    forwarded: list[type[Command]] = [Inject]
    forwarded += [kind for name in used for kind in plugins.built_in(MODELS, name, Model).COMMANDS]
    return Orders(
        scenario.control, scenario.commands, scenario.key, scenario.folder, forwarded=forwarded, **more
    )


def build_cycle(plan: Plan) -> Cycle:
    operated = plan.operated or plan.endpoint is not None
    orders = orders_of(plan.scenario, operated=operated, from_arming=plan.on_hardware)
    return Cycle(plan.scenario.rig, orders)


def build_simulator(scenario: Scenario, emulated: bool = True) -> Simulator:
    simulator = Simulator(scenario.rig, scenario.truth, scenario.key / "truth", scenario.seed)
    refuse_other_drives(scenario.rig, simulator.world.rig, emulated)
    return simulator


class Assembly:
    def __init__(self, plan: Plan) -> None:
        self.plan, scenario = plan, plan.scenario
        self.cycle = build_cycle(plan)
        self.timing = self.cycle.frame.record("/timing", TIMING) if plan.paced else None
        simulated = plan.link != "devices" or any(map(is_simulated, scenario.rig.all_devices))
        self.simulator = build_simulator(scenario, plan.link == "serial") if simulated else None
        kinds = [kind for kind in plugins.names_in(_EXTENSIONS) if kind in scenario.rig.devices]
        kinds += ["apart"] * (self.cycle.catalogue.apart is not None)
        self.extensions: list[Extension] = [
            plugins.built_in(_EXTENSIONS, kind, Extension)(self) for kind in kinds
        ]
        frames = [self.cycle.frame, *([self.simulator.world.frame] if self.simulator else [])]
        frames += [frame for extension in self.extensions for frame in extension.frames]
        self.sources: dict[str, list[Channel]] = {frame.source: frame.channels for frame in frames}
        self.judge = Judge(scenario.require, self.channels, scenario.key / "require")

    @property
    def channels(self) -> list[Channel]:
        """A link may add its own until the run starts."""
        return [channel for channels in self.sources.values() for channel in channels]

    @property
    def pictures(self) -> dict[str, Callable[[], bytes | None]]:
        return {name: take for extension in self.extensions for name, take in extension.pictures.items()}

    def extended(self, link: Link, send: Send) -> Link:
        for extension in self.extensions:
            link = extension.wrap(link, send)
        return link
