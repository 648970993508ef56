"""A cycle on a simulator, with the test as its operator."""

import numpy as np

from airbearing.core.tables import Key
from airbearing.sim_hw.simulator import DirectLink, Simulator
from tests.support import cycle_of, rig_document


class Bench:
    def __init__(self, rig=None, truth=None, commands=(), control=None, **orders):
        self.cycle = cycle_of(rig or rig_document(), control or {}, commands, **orders)
        self.simulator = Simulator(self.cycle.bus.rig, truth or {}, Key(), 0)
        self.link, self.events, self.t_ns = DirectLink(self.cycle.bus, self.simulator), [], -10_000_000
        self.cycle.frame.listeners.append(self.events.append)

    def run(self, ticks, step_ms=10):
        for _ in range(ticks):
            self.t_ns += step_ms * 1_000_000
            self.link.read(self.t_ns)
            self.cycle.tick(self.t_ns)
            self.link.write(self.t_ns)
        return self.cycle.supervisor.mode.name.lower()

    def send(self, name, **arguments):
        self.cycle.commander.submit("id", name, arguments)
        self.run(1)
        last = [event for event in self.events if event.kind == "answer"][-1]
        return last.text or last.data["status"]

    @property
    def rate_deg_s(self):
        return np.degrees(np.linalg.norm(self.simulator.world.plant.body["rate_rad_s"]))

    @property
    def faults(self):
        return [event.name for event in self.events if event.kind == "fault"]

    @property
    def alarms(self):
        return set(self.cycle.alarms.standing)

    @property
    def modes(self):
        return [event.name for event in self.events if event.kind == "mode"]

    @property
    def driven(self):
        return any(self.cycle.bus.command_bytes)

    def inject(self, fault, device="", **more):
        self.simulator.obey("inject", {"fault": fault, "device": device, **more})

    def answer(self, name):
        last = [event for event in self.events if event.kind == "answer" and event.name == name][-1]
        return last.text or last.data["status"]
