"""The interface between a kind of sensor and the filter."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from airbearing.core.kernels import bind
from airbearing.core.records import Field, Record, Records, layout, records_from
from airbearing.flight.context import Context


class Aid:
    """Turns the readings of one kind of device into observations, which must be angles.

    The filter starts by iterating on them from far away, so they should point the right way for large errors.
    """

    KERNEL: ClassVar[Callable[..., None]]
    """Takes `filter_, trail, sensors, readings, watches, observations`."""
    SENSOR: ClassVar[Mapping[str, Field]]
    """The layout of `sensors`, which is filled from the devices' keys."""

    def __init__(
        self, context: Context, kind: str, filter_: Record, trail: Records, observations: Records
    ) -> None:
        self.sensors = records_from(layout(**self.SENSOR), context.rig.devices[kind])
        inputs = context.readings[kind], context.watches[kind]
        self.run: Callable[[], Any] = bind(
            type(self).KERNEL, filter_, trail, self.sensors, *inputs, observations
        )

    def warming_up(self) -> bool:
        """Whether the filter should wait a little longer for these devices before it starts."""
        return False
