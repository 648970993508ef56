"""The optical loops on the simulated bench: within the simulator's step, or in processes of their own."""

import atexit
import math
import os
from collections.abc import Callable
from functools import partial

import numpy as np

from airbearing.core.mailbox import Mailbox
from airbearing.core.records import Record
from airbearing.drivers.bus import Link
from airbearing.flight.pacing import Pacer
from airbearing.sim_hw.models.beam import BeamModel
from airbearing.sim_hw.models.narrow_camera import NarrowCameraModel
from airbearing.sim_hw.optics.bench import BEAM, SETTING, Bench
from airbearing.sim_hw.world import World
from airbearing.tools.run.optics.loops import Coupling, Loops, Work, first_time_ns, run_in
from airbearing.tools.run.processes import Child
from airbearing.tools.run.scenario import Scenario

_RENDERING_NICENESS = 5


class _Simulated(Link):
    """It is the loops' link. The simulator's bus carries their orders and news, as for any other device."""

    def __init__(self, loops: Loops, world: World) -> None:
        model = world.model(BeamModel)
        self._loops, self._setting, self._beam = loops, model.setting, model.beam
        self._bench = Bench(loops.bus, world.rig, model.setting, model.beam, world.seed)
        self._cameras = world.model(NarrowCameraModel) if "narrow_camera" in world.rig.devices else None
        self._coupling, self._now_ns = Coupling(world.bus, loops), world.plant.t_ns
        loops.link = self
        loops.cameras = [lookout.readings for lookout in self._cameras.lookouts] if self._cameras else []
        world.after_step.append(self._after_step)

    def _after_step(self) -> None:
        raise NotImplementedError


class InLockstep(_Simulated):
    """Every sample of the loops is taken, so a run repeats exactly."""

    _next_ns = 0

    def read(self, t_ns: int) -> None:
        self._bench.read(t_ns)
        if self._cameras:
            self._cameras.step(t_ns, self._beam)

    def _after_step(self) -> None:
        loops, now_ns = self._loops, self._now_ns[0]
        loops.obey(self._coupling.orders(now_ns))
        while self._next_ns <= now_ns:
            loops.tick(self._next_ns)
            self._next_ns += loops.bus.rig.period_ns
        self._coupling.show(loops.news())


class InRealTime(_Simulated):
    """The bench runs with the loops. The narrow cameras have a third process, as real ones would."""

    def __init__(self, loops: Loops, world: World) -> None:
        super().__init__(loops, world)
        self._setting_box, self._beam_box = Mailbox(SETTING.itemsize), Mailbox(BEAM.itemsize)
        self._setting_bytes, self._beam_bytes = _bytes_of(self._setting), _bytes_of(self._beam)

    def processes(self) -> dict[str, Work]:
        work: dict[str, Work] = {"optics": partial(self._loops.serve, self._coupling)}
        return work | ({"narrow_cameras": self._film} if self._cameras else {})

    def read(self, t_ns: int) -> None:
        _fetch(self._setting_box, self._setting_bytes)
        self._bench.read(t_ns)
        self._beam_box.put(bytes(self._beam_bytes))

    def _after_step(self) -> None:
        self._setting_box.put(bytes(self._setting_bytes))
        self._coupling.post(self._now_ns[0])
        self._coupling.fetch()
        _fetch(self._beam_box, self._beam_bytes)

    def _film(self, keep_going: Callable[[], bool]) -> None:
        assert self._cameras is not None
        os.nice(_RENDERING_NICENESS)
        period_ns = self._cameras.period_ns
        start_ns = first_time_ns(self._beam_box, keep_going) // period_ns * period_ns
        for elapsed_ns in Pacer(period_ns, spin=False).times(math.inf, keep_going):
            _fetch(self._beam_box, self._beam_bytes)
            self._cameras.step(start_ns + elapsed_ns, self._beam)


def start_beside(scenario: Scenario, world: World) -> None:
    """For a simulator that is served alone: starts the optical loops' processes, which end with this one."""
    for name, work in InRealTime(Loops(scenario), world).processes().items():
        atexit.register(Child(name, partial(run_in, work)).stop)


def _bytes_of(record: Record) -> memoryview:
    return np.asarray(record).reshape(1).view(np.uint8).data


def _fetch(mailbox: Mailbox, memory: memoryview) -> None:
    if (message := mailbox.take()) is not None:
        memory[:] = message
