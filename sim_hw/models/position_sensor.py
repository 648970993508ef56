"""The position sensors are read on the bench, in `sim_hw.optics`. Here they only take injected faults."""

from airbearing.sim_hw.world import Model


class PositionSensorModel(Model):
    pass
