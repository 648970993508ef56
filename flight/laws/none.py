"""No torque, for experiments in which the platform drifts while armed."""

from numpy.typing import ArrayLike

from airbearing.flight.law import Law
from airbearing.flight.state import State


class NoTorque(Law):
    AXES = (False, False, False)

    def torque(self, state: State) -> ArrayLike:
        return 0.0, 0.0, 0.0
