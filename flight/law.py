"""The interface of a control law, the same for the built-in ones and a user's."""

import inspect
from collections.abc import Callable, Mapping
from types import UnionType
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.commands import CommandError
from airbearing.core.kernels import bind
from airbearing.core.records import Field, Layout, Record, layout, new_record, view
from airbearing.core.tables import Table, Vector, dump
from airbearing.core.vector import Array
from airbearing.flight.capacity import Capacity
from airbearing.flight.context import Context
from airbearing.flight.direct import Commands
from airbearing.flight.state import State
from airbearing.flight.tuning import Tuning

Defaults: TypeAlias = Mapping[str, float | list[float]]
_G = TypeVar("_G", bound=Table)
_MAX_STEP = 20.0
"""Times the present gain or its default: room for tuning, but not for a slipped decimal point or unit."""


class Part:
    """What a law shares with a user's estimator and guidance."""

    class Gains(Table):
        """Typed fields with defaults. A name that ends in a unit may be given in any unit of its kind."""

    VALUES: ClassVar[Mapping[str, Field]] = {}
    """Telemetry of the law's own, as name and `float` or length. Write it to `self.values[name]`."""
    _NOUN: ClassVar[str]
    _LOGGED: ClassVar[Mapping[str, Field]] = {}

    gains: Any

    def __init__(self, context: Context, name: str) -> None:
        self.rig, self.name, self._context = context.rig, name, context
        self.values = context.own_values(f"/{self._NOUN}/{name}", layout(**self._LOGGED, **self.VALUES))

    def reset(self, state: State) -> None:
        """Called first, each time that it is put in charge."""


class Law(Part):
    """Subclass this, list the gains, and write `torque`."""

    AXES: ClassVar[tuple[bool, bool, bool]] = (True, True, True)
    """The body axes that need an actuator."""
    _NOUN = "law"

    def gains_changed(self, state: State, old: Any) -> None:
        """Called before the first `torque` with gains that were tuned in flight. `old` are those before."""

    def torque(self, state: State) -> ArrayLike | Commands:
        """The torque wanted on the body, in N m and body axes; or commands to single actuators."""
        raise NotImplementedError("a law needs a method torque(self, state)")


class CompiledLaw(Law, Generic[_G]):
    """A law that is one kernel: `KERNEL(state, gains, values, *more)`, which writes `state.torque_nm`.

    The kernel's `gains` has the numbers and flags of `Gains`, its properties among them.
    """

    KERNEL: ClassVar[Callable[..., None]]
    gains: _G

    def __init__(self, context: Context, name: str, *more: Record) -> None:
        super().__init__(context, name)
        self._gains: Record = new_record(_layout_of(self.Gains))
        self._torque_nm = view(context.state, "torque_nm")
        self._kernel = bind(type(self).KERNEL, context.state, self._gains, self.values, *more)

    def reset(self, state: State) -> None:
        for name in self.VALUES:
            self.values[name] = 0

    def torque(self, state: State) -> ArrayLike:
        self._kernel()
        return self._torque_nm  # type: ignore[no-any-return]

    def defaults(self, given: _G, tuning: Tuning) -> Defaults:
        """Values for the gains that were left as None."""
        return {}

    def take_gains(self, gains: _G) -> None:
        """Raises InputError, and has then changed nothing, if they do not suit the rig."""
        self.gains = gains
        for name in self._gains.dtype.names:
            self._gains[name] = getattr(gains, name)

    def integrates(self) -> tuple[bool, ...]:
        """The body axes about which it takes up a steady load with no error left."""
        return False, False, False

    def integral_nm(self) -> Array:
        """The share of its torque that its integrator gives, if a change of gains can alter that at once."""
        return np.zeros(3)

    def check_pairing(self, capacity: Capacity) -> None:
        """Raises UnsuitableError if the law cannot work with such actuators."""

    def check_step(self, given: _G, tuning: Tuning) -> None:
        """Raises CommandError if these gains are too far from the present ones to be tried while armed."""
        defaults, wanted = self.defaults(type(given)(), tuning), dump(given)
        for name in filter(wanted.__contains__, self._gains.dtype.names):
            most = _MAX_STEP * max(np.abs(self._gains[name]).max(), np.max(defaults.get(name, 0.0)))
            if 0 < most < np.max(wanted[name]):
                raise CommandError(f"while armed, {name} may go up to {most:.4g} in one step")


def _layout_of(gains: type[Table]) -> Layout:
    """A choice among words is left out: a property turns it into a flag."""
    derived = inspect.getmembers(gains, lambda member: isinstance(member, property))
    hints = get_type_hints(gains) | {name: get_type_hints(member.fget)["return"] for name, member in derived}
    fields: dict[str, Field] = {}
    for name, hint in hints.items():
        choices = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        if Vector in choices:
            fields[name] = 3
        elif choices[0] in (float, bool):
            fields[name] = choices[0]
    return layout(**fields)
