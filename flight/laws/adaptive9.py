"""Adaptive tracking that learns the inertia and the total momentum. The law is in `_adaptive`."""

from airbearing.flight.capacity import Capacity
from airbearing.flight.context import UnsuitableError
from airbearing.flight.laws._adaptive import AdaptiveLaw


class Adaptive9(AdaptiveLaw):
    PARAMETERS = 9

    def check_pairing(self, capacity: Capacity) -> None:
        if not capacity.momentum_rows_per_nms.any():
            raise UnsuitableError(
                "it takes the total momentum as constant, which holds only with wheels or CMGs; use adaptive6"
            )
