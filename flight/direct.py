"""A law's commands to single actuators, and the checks that stand between them and the devices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array
from airbearing.flight.components import Allocation
from airbearing.flight.context import Context
from airbearing.flight.safety.watches.held_watch import HeldWatch

_ROUNDING = 1e-6
"""Of a limit: what a solver's tolerance or a 32-bit float may overstep it by."""


@dataclass(frozen=True, kw_only=True)
class Commands:
    """What a law may return in place of a torque. Each field has a number for every device of its kind."""

    wheel_torque_nm: ArrayLike | None = None
    """On the wheel, beyond its friction."""
    gimbal_rate_rad_s: ArrayLike | None = None
    rotor_torque_nm: ArrayLike | None = None
    """Without it the rotors hold their speed."""
    valve_thrust_s: ArrayLike | None = None
    """For how much of the valve period that begins in this tick, if one does."""


def numbers(value: object, length: int, what: str) -> Array:
    """What a user's part gave, or ValueError unless it is that many finite numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.zeros(0)
    if array.shape != (length,) or array.dtype.kind not in "fiub" or not np.isfinite(array).all():
        raise ValueError(f"{what} must be {length} finite numbers, not {value!r:.80}")
    return array.astype(float)


class Direct:
    def __init__(self, context: Context, sets: Sequence[Allocation]) -> None:
        self._context, self._sets = context, sets
        self._inlets = {name: (each, inlet) for each in sets for name, inlet in each.inlets.items()}
        self._asked: set[Allocation] = set()
        self._held_watches = context.built(HeldWatch)

    def take(self, commands: Commands) -> None:
        """Raises ValueError for commands that the rig's devices cannot be given."""
        self._asked.clear()
        for _, inlet in self._inlets.values():
            inlet.asked[:] = inlet.unasked
        for name, value in vars(commands).items():
            if value is None:
                continue
            if name not in self._inlets:
                raise ValueError(f"the rig has no device that takes {name}")
            owner, (asked, devices, least, most, _) = self._inlets[name]
            values = numbers(value, len(asked), name)
            np.clip(values, least, most, out=asked)
            if (past := np.abs(values - asked) > _ROUNDING * most).any():
                at = int(past.argmax())
                limits = f"{least[at]:.6g} to {most[at]:.6g}"
                raise ValueError(f"{name} of {devices[at].name} is {values[at]:.6g}, outside {limits}")
            self._asked.add(owner)

    def drive(self) -> None:
        """The set in charge also gives the state's torque, which holds what tasks have added."""
        state, in_charge = self._context.state, self._context.active.allocation
        if any(watch.testing for watch in self._held_watches):  # Its torque stands in for the law's.
            self._asked.clear()
        in_charge.obey(True) if in_charge in self._asked else in_charge.allocate()
        for other in self._sets:
            if other is not in_charge and other in self._asked:
                other.obey(False)
            elif other is not in_charge and other.idle:
                other.idle()
        state["torque_nm"] = state["delivered_torque_nm"]
