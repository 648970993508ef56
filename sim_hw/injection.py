"""Faults injected into the simulated devices, by a scenario or an operator."""

import math
from collections import deque
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from airbearing.core import plugins
from airbearing.core.commands import CommandError
from airbearing.core.errors import spelt, suggestion
from airbearing.core.rotation import quat, turned
from airbearing.core.tables import Positive, Vector
from airbearing.core.vector import X_AXIS
from airbearing.drivers.device import Device, value_names
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.sim_hw.hands import Hands
from airbearing.sim_hw.world import MODELS, Model, World

_OF_ANY_DEVICE = ("dropout", "frozen", "spike", "bias", "nan", "delay", "late", "corrupt", "unplug")
_OF_THE_PLATFORM = ("push", "hold", "seat")
_DELAYS = ("delay", "late")
_SIZED = ("spike", "bias", *_DELAYS)
_CORRUPTED_SHARE = 0.1


class Inject(RigCommand, kw_only=True):
    """Gives a simulated device a fault, or pushes, holds or seats the simulated platform."""

    NAME = "inject"

    fault: Literal[
        "dropout", "frozen", "spike", "bias", "nan", "delay", "late", "corrupt", "unplug",
        "dead", "runaway", "stuck", "lost_link", "push", "hold", "seat",
    ]  # fmt: skip
    device: str = ""
    duration_s: Positive | None = None
    """By default one reading for spike and nan, and for good for the others."""
    size: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None
    """Of a spike or bias, in the SI unit of the reading's first value; of delay or late, in seconds."""
    torque_nm: Vector | None = None
    """Of a push, in body axes."""

    def check(self, rig: Rig) -> None:
        if (self.fault == "push") != (self.torque_nm is not None):
            raise CommandError("a push needs torque_nm, and nothing else takes it")
        if self.fault in _OF_THE_PLATFORM and (self.device or self.size is not None):
            raise CommandError(f"a {self.fault} acts on the whole platform, so it takes no device or size")
        if self.fault in (*_OF_THE_PLATFORM, "lost_link"):
            return
        kinds = {device.name: device.KIND for device in rig.all_devices}
        self.device = spelt(self.device, kinds)
        if self.device not in kinds:
            raise CommandError(f"there is no device '{self.device}'; {suggestion(self.device, kinds)}")
        possible = (*_OF_ANY_DEVICE, *plugins.built_in(MODELS, kinds[self.device], Model).FAULTS)
        if self.fault not in possible:
            raise CommandError(f"{self.device} cannot be {self.fault}; choose from {', '.join(possible)}")
        if self.fault in _SIZED and self.size is None:
            raise CommandError(f"a {self.fault} needs a size")
        if self.fault in _DELAYS and not 0 < (self.size or 0) <= 10:
            raise CommandError("a delay's size must be above 0 and at most 10 s")


class _Fault:
    """One fault of one device. It spoils the reading that leaves, not the one that the model works on."""

    def __init__(self, world: World, order: Inject, device: Device) -> None:
        self.order, self._world, self._kind = order, world, device.KIND
        self._index = world.rig.index_of(device)
        self._reading = world.bus.readings[device.KIND][self._index : self._index + 1]
        self._values = value_names(device.READING)
        self._first, self._clean, self._sent = (self._reading.copy() for _ in range(3))
        self._queue: deque[tuple[int, Any]] = deque()
        self._generator = np.random.default_rng([world.seed, world.plant.t_ns[0]])
        self._drift_rad = 0.0
        self.over = False

    def restore(self) -> None:
        self._reading[:] = self._clean

    def act(self) -> None:
        commands = self._world.bus.commands.get(self._kind)
        if self.order.fault == "unplug" and commands is not None:
            commands[self._index] = np.zeros((), commands.dtype)
        elif self.order.fault not in _OF_ANY_DEVICE:
            self._world.models[self._kind].misbehave(self.order.fault, self._index)

    def spoil(self) -> None:
        reading, fault, now_ns = self._reading, self.order.fault, self._world.plant.t_ns[0]
        elapsed_s = float(reading["t_ns"][0] - self._clean["t_ns"][0]) / 1e9
        self._clean = reading.copy()
        if fault in _DELAYS:
            delay_ns, delayed = round((self.order.size or 0) * 1e9), reading.copy()
            if fault == "late":
                delayed["t_ns"] += delay_ns
            self._queue.append((now_ns + delay_ns, delayed))
            while self._queue[0][0] <= now_ns:
                self._sent = self._queue.popleft()[1]
        if (
            fault in ("dropout", "unplug", *_DELAYS)
            or not elapsed_s
            or (fault == "corrupt" and self._generator.random() < _CORRUPTED_SHARE)
        ):
            reading[:] = self._sent
        elif fault == "frozen":
            for name in self._values:
                reading[name] = self._first[name]
        elif fault in ("spike", "bias", "nan"):
            self._offset(math.nan if fault == "nan" else self.order.size or 0.0, elapsed_s)
            self.over = fault != "bias" and self.order.duration_s is None
        self._sent = reading.copy()

    def _offset(self, size: float, elapsed_s: float) -> None:
        name = next((name for name in self._values if self._reading.dtype[name].base.kind == "f"), None)
        if name is None:
            self._reading["valid"] = False
            return
        values = self._reading[name].reshape(-1)
        if name.endswith("quat") and math.isfinite(size):
            values[:] = turned(quat(values), X_AXIS * size)
        else:
            values[0] += size
        if self._kind == "gyro" and self.order.fault == "bias":
            self._drift_rad += size * elapsed_s
            self._reading["angle_rad"][0, 0] += self._drift_rad


class Injector:
    def __init__(self, world: World) -> None:
        self._world = world
        self.faults: dict[_Fault, float] = {}
        """With the time at which each ends."""
        self.hands = Hands(world)
        self.link_back_ns: float = 0
        self.left_to_emulators: set[str] = set()
        """Devices whose `corrupt` and `unplug` are acted out on a serial line, and so not here."""
        self._on_lines: dict[tuple[str, str], float] = {}

    def inject(self, order: Inject) -> None:
        world = self._world
        end_ns = world.plant.t_ns[0] + (order.duration_s or math.inf) * 1e9
        world.frame.t_ns[0] = world.plant.t_ns[0]
        world.frame.event("info", "injected", f"{order.fault} {order.device}".strip())
        if order.fault == "lost_link":
            self.link_back_ns = end_ns
        elif order.fault in _OF_THE_PLATFORM:
            self.hands.touch(order.fault, end_ns, order.torque_nm or (0.0, 0.0, 0.0))
        elif order.fault in ("corrupt", "unplug") and order.device in self.left_to_emulators:
            self._on_lines[order.device, order.fault] = end_ns
        else:
            (device,) = (device for device in world.rig.all_devices if device.name == order.device)
            self.faults[_Fault(world, order, device)] = end_ns

    def on_line(self, device: str, fault: str) -> bool:
        """Whether the emulator of this device should act out this fault now."""
        return bool(self._world.plant.t_ns[0] < self._on_lines.get((device, fault), 0))

    def before_step(self) -> None:
        for fault in reversed(list(self.faults)):
            fault.restore()
            if fault.over or self._world.plant.t_ns[0] >= self.faults[fault]:
                del self.faults[fault]
            else:
                fault.act()

    def after_step(self) -> None:
        for fault in self.faults:
            fault.spoil()
