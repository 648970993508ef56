"""No actuators: nothing is delivered."""

from airbearing.core.records import view
from airbearing.flight.capacity import Capacity
from airbearing.flight.components import Allocation
from airbearing.flight.context import Context, UnsuitableError


class NoActuators(Allocation):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        delivered_nm = view(context.state, "delivered_torque_nm")
        self.allocate = lambda: delivered_nm.fill(0.0)

    def check(self, axes: tuple[bool, ...]) -> None:
        if any(axes):
            raise UnsuitableError("with no actuators the only law is 'none'")

    def capacity(self) -> Capacity:
        return Capacity.round(1e-9)
