"""The interface of a control law, the same for the built-in ones and a user's."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.commands import CommandError
from airbearing.core.kernels import bind
from airbearing.core.records import Field, Record, layout, new_record, view
from airbearing.core.tables import Table, dump, merged, parse
from airbearing.flight.context import Context
from airbearing.flight.state import State
from airbearing.flight.tuning import Tuning

_MAX_STEP = 20.0
"""Times the present gain or its default: room for tuning, but not for a slipped decimal point or unit."""


class Law:
    """Subclass this, list the gains, and write `torque`."""

    class Gains(Table):
        """Typed fields with defaults. A name that ends in a unit may be given in any unit of its kind."""

    VALUES: ClassVar[Mapping[str, Field]] = {}
    """Telemetry of the law's own, as name and `float` or length. Write it to `self.values[name]`."""
    AXES: ClassVar[tuple[bool, bool, bool]] = (True, True, True)
    """The body axes that need an actuator."""

    gains: Any

    def __init__(self, context: Context, name: str) -> None:
        self.rig, self.name, self._context = context.rig, name, context
        kind = layout(**self.VALUES)
        self.values: Record = context.frame.record(f"/law/{name}", kind, sparse=True) if self.VALUES else None

    def reset(self, state: State) -> None:
        """Called before the first `torque` each time the law is put in charge."""

    def torque(self, state: State) -> ArrayLike:
        """The torque wanted on the body, in N m and body axes."""
        raise NotImplementedError("a law needs a method torque(self, state)")

    def _defaults(self, given: Any, tuning: Tuning) -> dict[str, Any]:
        """Values for the gains that were left as None."""
        return {}

    def _check_pairing(self, allocation: Any) -> None:
        """Raises UnsuitableError if the law cannot work with these actuators."""

    def _check_step(self, given: Any, tuning: Tuning) -> None:
        """Raises CommandError if these gains are too far from the present ones to be tried while armed."""

    def _set_gains(self, given: Any, tuning: Tuning) -> None:
        self.gains = parse(self.Gains, merged(self._defaults(given, tuning), dump(given)))


class CompiledLaw(Law):
    """A law that is one kernel: `KERNEL(state, gains, values, *more)`, which writes `state.torque_nm`."""

    KERNEL: ClassVar[Callable[..., None]]
    GAINS: ClassVar[Mapping[str, Field]]
    """The layout in which the kernel gets its gains."""

    def __init__(self, context: Context, name: str, *more: Any) -> None:
        super().__init__(context, name)
        self._gains: Record = new_record(layout(**self.GAINS))
        self._torque_nm = view(context.state, "torque_nm")
        self._kernel = bind(type(self).KERNEL, context.state, self._gains, self.values, *more)

    def reset(self, state: State) -> None:
        for name in self.VALUES:
            self.values[name] = 0

    def torque(self, state: State) -> ArrayLike:
        self._kernel()
        return self._torque_nm  # type: ignore[no-any-return]

    def _check_step(self, given: Any, tuning: Tuning) -> None:
        defaults, wanted = self._defaults(self.Gains(), tuning), dump(given)
        for name in filter(wanted.__contains__, self.GAINS):
            most = _MAX_STEP * max(np.abs(self._gains[name]).max(), np.max(defaults.get(name, 0.0)))
            if 0 < most < np.max(wanted[name]):
                raise CommandError(f"while armed, {name} may go up to {most:.4g} in one step")

    def _set_gains(self, given: Any, tuning: Tuning) -> None:
        super()._set_gains(given, tuning)
        for name in self.GAINS:
            self._gains[name] = getattr(self.gains, name)
