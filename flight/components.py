"""The interfaces of the cycle's components, other than laws. Each compiles its kernels when it is built."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from airbearing.core.commands import Command, Handlers
from airbearing.core.records import new_record
from airbearing.core.vector import Array
from airbearing.drivers.device import Device
from airbearing.flight.capacity import STORE, Capacity
from airbearing.flight.context import Context


class Component:
    """Raise UnsuitableError from `__init__` if the rig lacks what the component needs.

    A per-tick method may be replaced on the instance by a bound kernel, which saves a Python call.
    """

    def __init__(self, context: Context) -> None:
        self.context = context

    def commands(self) -> Handlers:
        return {}

    def reset(self) -> None:
        """Forgets all that was carried from tick to tick."""

    def can_do_without(self, device: Device) -> bool | None:
        """Whether the platform can fly on now that `device` is unusable; None if it is another's."""
        return None


class Estimator(Component):
    update: Callable[[], object]
    """Writes the state's `quat`, `rate_rad_s`, `attitude_known` and `tilt_doubt_rad`."""

    def settling(self) -> bool:
        """Whether `arm` should wait a little, since the estimate may yet become good enough."""
        return not self.context.state["attitude_known"]

    def blocks_arming(self) -> str | None:
        """A reason not to arm, if there is one."""
        return None if self.context.state["attitude_known"] else "the attitude is not known yet"

    def trusts_rate(self) -> bool:
        """Whether the state's rate is good enough to brake by, even if the attitude is not."""
        return bool(self.context.health.working("gyro").any())


class Guidance(Component):
    """`reset` is not used: `start` is."""

    COMMAND: ClassVar[type[Command]]
    FOLLOWS_TARGET: ClassVar[bool] = False
    """Whether the reference comes from a sensor's view of a target, so that the truth judges by that."""
    MATCHES_TARGET: ClassVar[bool] = False
    """The same for the target's attitude, where `FOLLOWS_TARGET` is for its direction."""
    OPEN_LOOP: ClassVar[bool] = False
    """Whether `update` commands the devices itself. Law and allocation then rest until the next mode."""

    update: Callable[[], object] | None = None
    """Writes the state's reference and goal. It may raise CommandError, and the platform then holds."""

    def prepare(self, command: Any) -> None:
        """Before the run, for each such command in the scenario: the only place to load files."""

    def start(self, command: Any) -> None:
        """Raises CommandError to refuse, and must then have changed nothing."""

    def done(self) -> bool:
        """Asked from the second tick on, until it says yes. The mode goes on afterwards."""
        return True


class Inlet(NamedTuple):
    """Where a field of a law's `Commands` goes, and its limits."""

    asked: Array
    devices: Sequence[Device]
    least: Array
    most: Array
    unasked: float = 0.0


class Allocation(Component):
    """A set of actuators. `reset` is called whenever it is put in charge."""

    NOUN: ClassVar[str] = "actuators"

    measure: Callable[[], object] | None = None
    """Called every tick, in charge or not. Adds to the state's `stored_momentum_nms`, and finds faults."""
    allocate: Callable[[], object]
    """Turns the state's `torque_nm` into commands, and sets `delivered_torque_nm` and `saturated`."""
    idle: Callable[[], object] | None = None
    """Called while armed with another set in charge. Without it the devices get safe commands."""
    obey: Callable[[bool], object]
    """In place of `allocate`, or with False of `idle`: gives what `inlets` ask too, and books its torque."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.store = new_record(STORE)
        """A set that stores momentum keeps `held_nms` up to date, and the rest in `survey_store`."""
        self.is_relieved: Callable[[], bool] = lambda: False
        """Whether something will take out its momentum before it is full."""
        self.inlets: dict[str, Inlet] = {}

    def check(self, axes: tuple[bool, ...]) -> None:
        """Raises UnsuitableError unless the usable devices can give torque about these body axes."""

    def capacity(self) -> Capacity:
        raise NotImplementedError

    def survey_store(self) -> None:
        """Called whenever the usable devices may have changed."""

    def directions(self) -> Array:
        """A row for each unit vector along which a usable device can give torque."""
        return np.zeros((0, 3))

    def start_braking(self) -> None:
        """In place of `reset`: `allocate` is to give what it can, even if that is not every axis."""

    def leak_nm(self) -> Array:
        """The torque of devices that cannot be turned off."""
        return np.zeros(3)


class Task(Component):
    """Built if it suits the rig. Each of the per-tick calls is optional; `reset` is called on arming."""

    observe: Callable[[], object] | None = None
    """Every tick, after the estimator and before commands and guidance."""
    act: Callable[[], object] | None = None
    """While armed, after the law and before allocation, so it may add to the state's `torque_nm`."""
    review: Callable[[], object] | None = None
    """A few times a second, in every mode, to sound alarms."""

    def blocks_arming(self) -> str | None:
        """A reason not to arm, if there is one."""
        return None

    def blocks_driving(self) -> str | None:
        """A reason not even to brake."""
        return None
