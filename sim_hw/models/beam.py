"""The laser beam: tells the optical bench how the light arrives, and shows how far it misses the board.

Without a deck and stages the beam arrives along the boresight, as on a bare optical table.
"""

import cmath
import math

import numpy as np

from airbearing.core.records import layout, new_record
from airbearing.core.tables import NonNegative, Table
from airbearing.drivers.devices.mirror import Mirror
from airbearing.drivers.optics import telescope_on
from airbearing.sim_hw.models.deck import DeckModel
from airbearing.sim_hw.models.relay import Geometry, RelayModel
from airbearing.sim_hw.models.shutter import ShutterModel
from airbearing.sim_hw.optics.bench import BEAM, MAX_ROTORS, SETTING
from airbearing.sim_hw.world import Model, World

_SHOWN = layout(
    lit=bool,
    miss_rad=float,  # The rms of the bench's samples since the last message; NaN while it is dark.
    receiver_error_rad=float,
    transmitter_error_rad=float,
)


class Interval(Table, kw_only=True):
    from_s: NonNegative
    to_s: NonNegative


class BeamModel(Model):
    """Whoever runs the bench gives it `setting` and keeps `beam` up to date."""

    class Settings(Table, kw_only=True):
        rotor_jitter_rad: NonNegative = 0.0
        """How far each rotor shakes the beam at its top speed. It grows with the square of the speed."""
        periscope_error_rad: NonNegative = 0.0
        """Ahead of the bench's position sensor. It turns with the deck."""
        path_error_rad: tuple[float, float] = (0.0, 0.0)
        """Behind that sensor, where only the narrow cameras see it."""
        blocked: tuple[Interval, ...] = ()

    def __init__(self, world: World, settings: Settings) -> None:
        rig = world.rig
        if not rig.of(Mirror):
            raise (world.key / "beam").error("is given, but the rig has no mirror")
        self.setting, self.beam = (
            new_record(SETTING, path_error_rad=settings.path_error_rad),
            new_record(BEAM),
        )
        self._world, self._settings, self._geometry = world, settings, Geometry()
        self._relay = world.model(RelayModel) if telescope_on(rig, "stages") else None
        self._deck = world.model(DeckModel).servos if "deck" in rig.devices else None
        self._shutter = world.model(ShutterModel) if "shutter" in rig.devices else None
        self._shown, self._counted = world.frame.record("/truth/beam", _SHOWN), (0, 0.0)
        self._shown["miss_rad"] = math.nan
        self.stuck: set[int] = set()
        """The mirrors that cannot move in the coming step."""
        world.after_build.append(lambda: world.after_step.append(self._update))
        world.before_log.append(self._show)

    def _update(self) -> None:
        settings, setting, t_ns = self._settings, self.setting, self._world.plant.t_ns[0]
        self._geometry = geometry = self._relay.geometry if self._relay else Geometry()
        deck_rad = self._deck.angle_at(0, t_ns) if self._deck else 0.0
        arriving_rad = geometry.arriving_rad + cmath.rect(settings.periscope_error_rad, deck_rad)
        for name, angle_rad in (("arriving", arriving_rad), ("target", geometry.target_rad)):
            change_rad = angle_rad - complex(*setting[f"{name}_rad"]) if t_ns else 0j
            rate_rad_s = change_rad * self._world.rig.rate_hz
            setting[f"{name}_rad"] = angle_rad.real, angle_rad.imag
            setting[f"{name}_rate_rad_s"] = rate_rad_s.real, rate_rad_s.imag
        blocked = any(each.from_s <= t_ns / 1e9 < each.to_s for each in settings.blocked)
        setting["lit"] = geometry.on_receiver and not blocked and (not self._shutter or self._shutter.is_open)
        setting["t_ns"], setting["range_m"] = t_ns, geometry.range_m
        setting["target_visible"] = geometry.target_visible
        setting["stuck"], self.stuck = (0 in self.stuck, 1 in self.stuck), set()
        rotors = self._world.plant.rotors[:MAX_ROTORS]
        setting["rotors"], setting["rotor_speed_rad_s"][: len(rotors)] = len(rotors), rotors["speed_rad_s"]
        shares = np.square(rotors["speed_rad_s"] / rotors["max_speed_rad_s"])
        setting["rotor_jitter_rad"][: len(rotors)] = settings.rotor_jitter_rad * shares

    def _show(self) -> None:
        (samples, squares), shown = self._counted, self._shown
        self._counted = int(self.beam["lit_samples"]), float(self.beam["squared_miss"])
        if self._counted[0] > samples:
            shown["miss_rad"] = math.sqrt((self._counted[1] - squares) / (self._counted[0] - samples))
        elif not self.beam["lit"]:
            shown["miss_rad"] = math.nan
        shown["lit"] = self.beam["lit"]
        shown["receiver_error_rad"] = abs(self._geometry.arriving_rad)
        shown["transmitter_error_rad"] = abs(self._geometry.target_rad)
