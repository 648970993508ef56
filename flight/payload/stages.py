"""Drives the laser source's stages. They rest unless the relay gives them somewhere to point."""

from airbearing.drivers.device import Device
from airbearing.drivers.devices.stage import Stage
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.optics.axis import Axis


class Stages(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if not context.rig.of(Stage):
            raise UnsuitableError("the rig has no stages")
        self.axes = [Axis(context, stage) for stage in context.rig.of(Stage)]
        self.act = self._drive

    def reset(self) -> None:
        for axis in self.axes:
            axis.reset()

    def can_do_without(self, device: Device) -> bool | None:
        return True if device.KIND == Stage.KIND else None

    def _drive(self) -> None:
        for axis in self.axes:
            axis.drive()
