"""Says which mirrors may steer. Their loops run elsewhere, so they cannot delay this one."""

import math

from airbearing.core.commands import CommandError, Handlers
from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, cell, layout, records_from
from airbearing.drivers.device import Device
from airbearing.drivers.devices.mirror import Mirror
from airbearing.drivers.optics import FAST_KINDS, sensor_on_bench
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError

_ASTRAY_SHARE, _ASTRAY_S = 0.1, 0.3
_FOLLOWING = layout(range_rad=float, astray_s=float)


class _Mirrors(RigCommand):
    """Lets a mirror steer the beam, or centres it. At first both steer whenever the shutter is open."""

    NAME = "mirrors"

    jitter: bool | None = None
    fine: bool | None = None

    def __post_init__(self) -> None:
        if self.jitter is None and self.fine is None:
            raise ValueError("needs jitter or fine, as true or false")

    def check(self, rig: Rig) -> None:
        for role in sorted({"jitter", "fine"} - {mirror.role for mirror in rig.of(Mirror)}):
            if getattr(self, role):
                raise CommandError(f"the rig has no {role} mirror")


class Mirrors(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig, commands = context.rig, context.bus.commands
        if not rig.of(Mirror):
            raise UnsuitableError("the rig has no mirror")
        self._allowed = {mirror.role: True for mirror in rig.of(Mirror)}
        self._steer = [cell(command, "steer") for command in commands["mirror"]]
        self._needs = [
            [
                cell(context.watches[d.KIND][rig.devices[d.KIND].index(d)], "usable")
                for d in _loop_of(rig, mirror)
            ]
            for mirror in rig.of(Mirror)
        ]
        self._lit = cell(commands["shutter"][0], "open") if "shutter" in commands else [True]
        inputs = context.readings["mirror"], context.watches["mirror"]
        self._find_stuck = bind(_find_stuck, context.state, records_from(_FOLLOWING, rig.of(Mirror)), *inputs)
        self.observe, self.act = self._watch, self._permit

    def commands(self) -> Handlers:
        return {_Mirrors: self._allow}

    def can_do_without(self, device: Device) -> bool | None:
        return True if device.KIND in FAST_KINDS else None

    def _allow(self, command: _Mirrors) -> None:
        for role in self._allowed:
            if (allowed := getattr(command, role)) is not None:
                self._allowed[role] = allowed

    def _watch(self) -> None:
        if (index := self._find_stuck()) >= 0:
            mirror = self.context.rig.of(Mirror)[index]
            self.context.fault("mirror_stuck", f"{mirror.name} does not follow its commands", mirror)

    def _permit(self) -> None:
        for steer, allowed, needs in zip(self._steer, self._allowed.values(), self._needs, strict=True):
            steer[0] = allowed and self._lit[0] and all(usable[0] for usable in needs)


def _loop_of(rig: Rig, mirror: Mirror) -> list[Device]:
    if mirror.role == "fine":
        return [mirror, *rig.devices["narrow_camera"]]
    return [mirror, sensor_on_bench(rig)]


@kernel
def _find_stuck(state: Record, mirrors: Records, readings: Records, watches: Records) -> int:
    """The index of a mirror that is, or −1. One whose loop is closed by a lab's own program is not judged."""
    stuck = -1
    for index in range(len(mirrors)):
        mirror, angle_rad, asked_rad = mirrors[index], readings[index].angle_rad, readings[index].asked_rad
        gap_rad = math.hypot(angle_rad[0] - asked_rad[0], angle_rad[1] - asked_rad[1])
        if not watches[index].usable or gap_rad < _ASTRAY_SHARE * mirror.range_rad:
            mirror.astray_s = 0.0
        elif watches[index].fresh and readings[index].samples > 0:
            mirror.astray_s += state.dt_s
        if mirror.astray_s > _ASTRAY_S:
            stuck = index
    return stuck
