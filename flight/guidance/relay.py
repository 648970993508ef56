"""Relays the laser: the source finds the platform, the receiver the source, the transmitter the target."""

import math
from typing import Literal

from airbearing.core.commands import Command, CommandError
from airbearing.core.records import cell, layout
from airbearing.core.tables import NonNegative, Positive
from airbearing.drivers.device import Device
from airbearing.drivers.optics import telescope_on
from airbearing.flight.components import Guidance
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.optics.dual_los import Form
from airbearing.flight.optics.end import FOLLOWING, PHASES, SEARCHING, End
from airbearing.flight.optics.pointing import Pointing
from airbearing.flight.optics.source import Source
from airbearing.flight.payload.deck import DeckTask
from airbearing.flight.payload.laser import Laser
from airbearing.flight.payload.stages import Stages

_ENDS = ("target", "source", "platform")
_SHOWN = layout(
    **dict.fromkeys(_ENDS, int),
    lined_up=bool,
    constrained=bool,  # Singular geometry or the tilt limit keeps a telescope off its end.
)


class _Relay(Command):
    """Acquires the laser source and the target, and keeps a telescope on each."""

    NAME = "relay"

    form: Literal["exact", "linear", "transmitter"] = "exact"
    """With `transmitter`, the body serves the target alone, and the deck keeps the source's azimuth."""
    search: Literal["left", "right"] = "left"
    """The way that body and deck first turn for an end that is not in view."""
    coast_s: NonNegative = 3.0
    """How long to follow the last known motion of a hidden end, before searching again."""
    tolerance_rad: Positive = math.radians(0.3)
    """The shutter opens when each telescope is within half of this, and closes when one is beyond it."""


class Relay(Guidance):
    COMMAND = _Relay
    FOLLOWS_TARGET = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig = context.rig
        transmitter, receiver, at_source = (telescope_on(rig, on) for on in ("body", "deck", "stages"))
        if not (transmitter and receiver and at_source):
            raise UnsuitableError("the rig needs a camera on each of the body, the deck and the stages")
        if rig.body.bearing == "yaw":
            raise UnsuitableError("this bearing turns only in yaw")
        deck, stages = context.component(DeckTask).axis, context.component(Stages).axes
        self._laser = context.component(Laser) if "shutter" in rig.devices else None
        self._source = Source(context, at_source, stages)
        self._ends = End(context, transmitter, []), End(context, receiver, [deck]), self._source.end
        self._pointing = Pointing(context, *self._ends[:2], deck)
        self._shown = context.frame.record("/relay", _SHOWN, sparse=True, labels=dict.fromkeys(_ENDS, PHASES))
        self._views = [(cell(end.record, "phase"), cell(end.record, "error_rad")) for end in self._ends]
        self._usable = [cell(watch, "usable") for end in self._ends for watch in end.watches.values()]
        self._constrained, self._t_s = cell(self._pointing.record, "constrained"), cell(context.state, "t_s")
        self._lined_up, self._shown_constrained = (
            cell(self._shown, "lined_up"),
            cell(self._shown, "constrained"),
        )
        self.update = self._update

    def start(self, command: _Relay) -> None:
        self._check_devices()
        self._tolerance_rad = command.tolerance_rad
        self._pointing.record["form"] = Form[command.form.upper()]
        # A change of form keeps the ends that are being followed.
        if self.context.active.guidance is not self:
            self._pointing.restart(command.search == "left")
            self._source.restart()
            self._lined_up[0] = False
            for name, end in zip(_ENDS, self._ends, strict=True):
                self._shown[name] = SEARCHING
                end.restart()
        for end in self._ends:
            end.record["coast_s"] = command.coast_s

    def done(self) -> bool:
        return bool(self._lined_up[0])

    def can_do_without(self, device: Device) -> bool | None:
        return True if any(device is end.camera for end in self._ends) else None

    def _check_devices(self) -> None:
        failed = [name for end in self._ends for name, watch in end.watches.items() if not watch["usable"]]
        if failed:
            raise CommandError(f"the relay cannot work without {', '.join(failed)}")

    def _update(self) -> None:
        if not all(usable[0] for usable in self._usable):
            self._lined_up[0] = False
            self._check_devices()
        for name, end in zip(_ENDS, self._ends, strict=True):
            if end.look():
                self._note_phase(name, end)
        self._pointing.update()
        self._source.aim()
        self._shown_constrained[0] = self._constrained[0]
        within_rad = self._tolerance_rad * (1.0 if self._lined_up[0] else 0.5)
        self._lined_up[0] = all(
            phase[0] == FOLLOWING and error[0] < within_rad for phase, error in self._views
        )
        if self._lined_up[0] and self._laser:
            self._laser.lined_up_s = self._t_s[0]

    def _note_phase(self, name: str, end: End) -> None:
        was, phase = self._shown[name], int(end.record["phase"])
        self._shown[name] = phase
        if was == SEARCHING:
            self.context.frame.event("info", "target_found", f"{end.camera.name} sees the {name}")
        if phase == SEARCHING:
            self.context.frame.event(
                "info", "target_lost", f"{end.camera.name} has lost the {name}; searching"
            )
            if name == "target":
                self._pointing.look_for_target()
