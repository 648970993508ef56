"""Says which mirrors may steer. Their loops run elsewhere, so they cannot delay this one."""

from drivers.commands import Command, CommandError, Handlers
from drivers.device import Device
from drivers.devices.mirror import Mirror
from drivers.optics import FAST_KINDS, sensor_on_bench
from drivers.records import cell
from drivers.rig import Rig
from flight.context import Context, UnsuitableError
from flight.parts import Task


class _Mirrors(Command):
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
        self.act = self._permit

    def commands(self) -> Handlers:
        return {_Mirrors: self._allow}

    def can_do_without(self, device: Device) -> bool | None:
        return True if device.KIND in FAST_KINDS else None

    def _allow(self, command: _Mirrors) -> None:
        for role in self._allowed:
            if (allowed := getattr(command, role)) is not None:
                self._allowed[role] = allowed

    def _permit(self) -> None:
        for steer, allowed, needs in zip(self._steer, self._allowed.values(), self._needs, strict=True):
            steer[0] = allowed and self._lit[0] and all(usable[0] for usable in needs)


def _loop_of(rig: Rig, mirror: Mirror) -> list[Device]:
    if mirror.role == "fine":
        return [mirror, *rig.devices["narrow_camera"]]
    return [mirror, sensor_on_bench(rig)]
