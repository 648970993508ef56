"""Adaptive tracking that learns the inertia and the total momentum. The law is in `_adaptive`."""

from typing import Any

from airbearing.flight.context import UnsuitableError
from airbearing.flight.laws._adaptive import AdaptiveLaw


class Adaptive9(AdaptiveLaw):
    PARAMETERS = 9

    def _check_pairing(self, allocation: Any) -> None:
        if not allocation.capacity().momentum_rows_per_nms.any():
            raise UnsuitableError(
                "it takes the total momentum as constant, which holds only with wheels or CMGs; use adaptive6"
            )
